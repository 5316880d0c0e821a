// Running a translated formula; formulas.py defines the instructions.
// All threads follow the same instruction. Decoding it costs more than its arithmetic, so each takes four points.

extern __shared__ float4 formula_registers[];  // (as many as the formula uses, FORMULA_THREADS)
static_assert(REGISTERS * FORMULA_THREADS * sizeof(float4) <= 48 * 1024, "what any card gives a block");

template <class Function, class... Values>
INLINE float4 each_point(Function function, Values... values) {
    return make_float4(function(values.x...), function(values.y...), function(values.z...), function(values.w...));
}

INLINE float4 operate(int op, float4 a, float4 b) {
    switch (op) {
        case OP_ADD: return each_point([](float p, float q) { return p + q; }, a, b);
        case OP_SUBTRACT: return each_point([](float p, float q) { return p - q; }, a, b);
        case OP_MULTIPLY: return each_point([](float p, float q) { return p * q; }, a, b);
        case OP_DIVIDE: return each_point([](float p, float q) { return p / q; }, a, b);
        case OP_MINIMUM: return each_point([](float p, float q) { return isnan(p) || p < q ? p : q; }, a, b);
        case OP_MAXIMUM: return each_point([](float p, float q) { return isnan(p) || p > q ? p : q; }, a, b);
        case OP_LESS: return each_point([](float p, float q) { return p < q ? 1.0f : 0.0f; }, a, b);
        case OP_ROOT: return each_point([](float p) { return sqrtf(p); }, a);
        case OP_IS_NAN: return each_point([](float p) { return isnan(p) ? 1.0f : 0.0f; }, a);
        default: return make_float4(MISSING, MISSING, MISSING, MISSING);
    }
}

KERNEL evaluate(const int* __restrict__ code, int lines, const float* in0, const float* in1, const float* in2,
                const float* in3, const float* in4, const float* in5, const float* in6, const float* in7,
                const float* in8, const float* in9, int size, float* __restrict__ out) {
    static_assert(FORMULA_INPUTS == 10 && FORMULA_POINTS == 4, "one argument per input, and one member per point");
    const int at = blockIdx.x * FORMULA_POINTS * FORMULA_THREADS + threadIdx.x;
    if (at >= size) return;
    const auto exists = [&](int point) { return at + point * FORMULA_THREADS < size; };
    const auto value = [&](int number) -> float4& { return formula_registers[number * FORMULA_THREADS + threadIdx.x]; };
#pragma unroll 1
    for (const int* line = code; lines > 0; line += 5, --lines) {
        const int op = line[0], target = line[1], first = line[2], second = line[3];
        if (op == OP_NUMBER) {
            const float number = __int_as_float(first);
            value(target) = make_float4(number, number, number, number);
        } else if (op == OP_LOAD || op == OP_LOAD_ONE) {
            const float* low = first == 0 ? in0 : first == 1 ? in1 : first == 2 ? in2 : first == 3 ? in3 : in4;
            const float* high = first == 5 ? in5 : first == 6 ? in6 : first == 7 ? in7 : first == 8 ? in8 : in9;
            const float* source = (first < 5 ? low : high) + (op == OP_LOAD ? second * size + at : second);
            const float own = *source;
            const auto read = [&](int point) {
                return op == OP_LOAD && exists(point) ? source[point * FORMULA_THREADS] : own;
            };
            value(target) = make_float4(own, read(1), read(2), read(3));
        } else if (op == OP_STORE) {
            const float4 result = value(first);
            const float points[FORMULA_POINTS] = {result.x, result.y, result.z, result.w};
            float* plane = out + (target * size + at);
#pragma unroll
            for (int point = 0; point < FORMULA_POINTS; ++point) {
                if (exists(point)) plane[point * FORMULA_THREADS] = points[point];
            }
        } else if (op == OP_WHERE) {
            const auto choose = [](float truth, float yes, float no) { return truth == 0.0f ? no : yes; };
            value(target) = each_point(choose, value(first), value(second), value(line[4]));
        } else {
            value(target) = operate(op, value(first), value(second));
        }
    }
}
