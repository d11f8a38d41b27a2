/* The functions that a model may call. */

#define BY_LANE(value) vec out = {0}; UNROLLED FOR(lane, LANES) out[lane] = (value); return out

/* glibc has vector forms of all of these since 2.35. Elsewhere, call libm once a lane. */
#if defined(GLIBC_VECTOR) && defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 235
#define UNARY(name) \
    __attribute__((const)) vec GLIBC_VECTOR(v, name)(vec); \
    static inline vec vec_##name(vec a) { return GLIBC_VECTOR(v, name)(a); }
#else
#define UNARY(name) static inline vec vec_##name(vec a) { BY_LANE(name(a[lane])); }
#endif

UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
UNARY(exp) UNARY(log) UNARY(erf)

static inline vec vec_atan2(vec a, vec b) { BY_LANE(atan2(a[lane], b[lane])); }
static inline vec vec_power(vec a, vec b) { BY_LANE(pow(a[lane], b[lane])); }
static inline vec vec_rounddown(vec a) { BY_LANE(floor(a[lane])); }
static inline vec vec_magnitude(vec a) { return (vec)((bits)a << 1 >> 1); }
static inline vec vec_below(vec a, vec b) { return only(a < b, splat(1)); }
static inline vec vec_atmost(vec a, vec b) { return only(a <= b, splat(1)); }
static inline vec vec_same(vec a, vec b) { return only(a == b, splat(1)); }
static inline vec vec_choose(vec condition, vec a, vec b) { return pick(condition != 0, a, b); }
static inline vec vec_guarded(vec a, vec b) { return only(a != 0, a * b); }
static inline vec vec_signum(vec a) { return pick(a > 0, splat(1), pick(a < 0, splat(-1), a)); }

static inline vec vec_whole_power(vec a, int exponent) {
    vec product = a;
    UNROLLED FOR(i, exponent - 1) product *= a;
    return product;
}

/* Unless told that errno does not matter, a compiler takes roots one lane at a time. */
static inline vec vec_sqrt(vec a) {
#if defined(__AVX512F__) && LANES == 8 || defined(__AVX__) && LANES == 4
    __asm__("vsqrtpd %0, %0" : "+v"(a));
    return a;
#else
    BY_LANE(sqrt(a[lane]));
#endif
}

/* Sines, cosines and tanh took up to half of a step. Here a sine and its cosine share their work,
 * and nothing is looked up. Each is a Taylor series on a short range, and good to a few roundings. */
#define TO_WHOLE 0x1.8p52 /* added, it leaves the nearest whole number in the lowest bits */
#define LARGEST_ANGLE 1e6 /* up to which the parts of a quarter turn multiply exactly */

typedef struct { vec sin, cos; } Circular;

APART Circular circular_by_libm(vec a) {
    Circular out = {a, a};
    FOR(lane, LANES) {
        out.sin[lane] = sin(a[lane]);
        out.cos[lane] = cos(a[lane]);
    }
    return out;
}

static inline Circular circular(vec a) {
    if (__FLT_EVAL_METHOD__ == 2 || __builtin_expect(any(vec_magnitude(a) > LARGEST_ANGLE), 0)) return circular_by_libm(a);
    const vec shifted = a * 0.6366197723675814 + TO_WHOLE, quarters = shifted - TO_WHOLE;
    const vec r = a - quarters * 0x1.921fb54400000p+0 - quarters * 0x1.0b4611a600000p-34 - quarters * 0x1.3198a2e037073p-69;
    const vec s = r * r, q = s * s;
    const vec odd = (-1 / 6.0 + s * (1 / 120.0)) + q * ((-1 / 5040.0 + s * (1 / 362880.0))
        + q * ((-1 / 39916800.0 + s * (1 / 6227020800.0)) + q * (-1 / 1307674368000.0)));
    const vec even = (-1 / 2.0 + s * (1 / 24.0)) + q * ((-1 / 720.0 + s * (1 / 40320.0))
        + q * ((-1 / 3628800.0 + s * (1 / 479001600.0)) + q * (-1 / 87178291200.0 + s * (1 / 20922789888000.0))));
    const vec sine = r + r * s * odd, cosine = 1 + s * even;
    const bits turned = (bits)shifted;
    const mask is_odd = -(mask)(turned & 1);
    return (Circular){
        (vec)((bits)pick(is_odd, cosine, sine) ^ (turned >> 1 << 63)),
        (vec)((bits)pick(is_odd, sine, cosine) ^ ((turned + 1) >> 1 << 63)),
    };
}

static inline vec vec_tanh(vec a) {
    if (__FLT_EVAL_METHOD__ == 2) { BY_LANE(tanh(a[lane])); }
    const vec y = lesser(2 * vec_magnitude(a), splat(40)); /* beyond, it rounds to one */
    const vec shifted = y * 1.4426950408889634 + TO_WHOLE, doublings = shifted - TO_WHOLE;
    const vec r = y - doublings * 0x1.62e42fefa2000p-1 - doublings * 0x1.9ef35793c7673p-41;
    const vec s = r * r, q = s * s;
    const vec series = ((1 / 2.0 + r * (1 / 6.0)) + s * (1 / 24.0 + r * (1 / 120.0)))
        + q * (((1 / 720.0 + r * (1 / 5040.0)) + s * (1 / 40320.0 + r * (1 / 362880.0)))
        + q * ((1 / 3628800.0 + r * (1 / 39916800.0)) + s * (1 / 479001600.0 + r * (1 / 6227020800.0))));
    const vec power = (vec)(((bits)shifted + 1023) << 52);
    const vec grown = power * (r + s * series) + (power - 1); /* e to the y, less one */
    return (vec)((bits)(grown / (grown + 2)) ^ ((bits)a >> 63 << 63));
}
