// The plugin's loop with no ROS round it, for ctypes. It counts what update() allocates.
#include <cstdlib>
#include <cstring>

#include "loop.hpp"
#include "tuner.hpp"
#include "wording.hpp"

using namespace pcmpc;

namespace {
std::unique_ptr<Loop> loop;
std::unique_ptr<Tuner> tuner;
std::string text;
long allocations = 0;
}  // namespace

void * operator new(std::size_t size) { return allocations++, std::malloc(size); }
void operator delete(void * memory) noexcept { std::free(memory); }
void operator delete(void * memory, std::size_t) noexcept { std::free(memory); }

extern "C" {

const char * configure(double period, int corrections) {
  loop = std::make_unique<Loop>(period, corrections);
  tuner = std::make_unique<Tuner>();
  return (text = describe(period * loop->cycles_a_step(), corrections, loop->most_failures()))
      .c_str();
}

void activate() { loop->activate(); }

void restart(Input * command) { loop->deactivate(*command), loop->activate(); }

bool weight(Input * efforts) {
  const Input * posted = loop->weights.take();
  if (posted) *efforts = *posted;
  return posted != nullptr;
}

void serve() { loop->serve(); }

// -1 if it allocated.
int update(std::int64_t now, const State * state, const References * references, Input * command) {
  const long before = allocations;
  const bool goes_on = loop->update(now, *state, references, *command);
  return allocations == before ? goes_on : -1;
}

void set_goals(const References * goals) { loop->setpoints.post(*goals); }

const char * tune(const char * name, double value) {
  static Values values;
  text = tuner->change({{name, value}}, loop->sightings.take());
  tuner->read(values);
  loop->tunings.post(values);
  return text.c_str();
}

const char * news() {
  const Finding finding = loop->news();
  return (text = finding ? explain(finding) : "").c_str();
}

long pop(int is_plan, double * numbers) {
  std::vector<double> popped;
  if (!(is_plan ? loop->record.plans : loop->record.ticks).pop(popped)) return 0;
  std::memcpy(numbers, popped.data(), popped.size() * sizeof(double));
  return static_cast<long>(popped.size());
}

long dropped() { return static_cast<long>(loop->record.ticks.dropped()); }
}
