// Loaded before all else in the controller manager, it times each update() of a chainable
// controller, and counts the calls of the allocator within. The file that PCMPC_HOOK names holds
// what it found.
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <chrono>
#include <cstdint>
#include <cstdlib>

#define UPDATE                                                                            \
  "_ZN20controller_interface28ChainableControllerInterface6updateERKN6rclcpp4TimeERKNS1_" \
  "8DurationE"

namespace {

constexpr std::int64_t LONGEST = 1 << 18;  // microseconds
struct Counts {
  std::int64_t inside, outside, by_microseconds[LONGEST + 1];
};

Counts * counts = nullptr;
__attribute__((tls_model("initial-exec"))) thread_local bool is_inside = false;

__attribute__((constructor)) void open_counts() {
  const char * path = std::getenv("PCMPC_HOOK");
  const int file = path ? open(path, O_RDWR | O_CREAT, 0600) : -1;
  if (file < 0 || ftruncate(file, sizeof(Counts)) != 0) std::abort();
  counts = static_cast<Counts *>(
      mmap(nullptr, sizeof(Counts), PROT_WRITE, MAP_SHARED | MAP_POPULATE, file, 0));
}

void count() {
  if (counts) (is_inside ? counts->inside : counts->outside)++;
}

}  // namespace

extern "C" {

// glibc's own. `new` and `delete` come through here too.
void * __libc_malloc(std::size_t);
void * __libc_calloc(std::size_t, std::size_t);
void * __libc_realloc(void *, std::size_t);
void * __libc_memalign(std::size_t, std::size_t);
void __libc_free(void *);

void * malloc(std::size_t size) { return count(), __libc_malloc(size); }
void * calloc(std::size_t number, std::size_t size) { return count(), __libc_calloc(number, size); }
void * realloc(void * old, std::size_t size) { return count(), __libc_realloc(old, size); }
void * aligned_alloc(std::size_t alignment, std::size_t size) {
  return count(), __libc_memalign(alignment, size);
}
void free(void * old) { count(), __libc_free(old); }

std::uint8_t update(void * self, const void * time, const void * period) __asm__(UPDATE);

std::uint8_t update(void * self, const void * time, const void * period) {
  static const auto real = reinterpret_cast<decltype(&update)>(dlsym(RTLD_NEXT, UPDATE));
  const auto began = std::chrono::steady_clock::now();
  is_inside = true;
  const std::uint8_t result = real(self, time, period);
  is_inside = false;
  const auto took = (std::chrono::steady_clock::now() - began) / std::chrono::microseconds(1);
  counts->by_microseconds[took < LONGEST ? took : LONGEST]++;
  return result;
}
}
