// Running a translated formula, one thread to a point; formulas.py defines the instructions.
// All threads follow the same instruction, and each keeps its registers in a column of shared memory.

KERNEL evaluate(const int* __restrict__ code, int lines, const float* in0, const float* in1, const float* in2,
                const float* in3, const float* in4, const float* in5, const float* in6, const float* in7,
                const float* in8, const float* in9, int size, float* __restrict__ out) {
    static_assert(FORMULA_INPUTS == 10, "one argument per input");
    static __shared__ float registers[REGISTERS][THREADS];
    const int at = thread_number(), own = threadIdx.x;
    if (at >= size) return;
#pragma unroll 1
    for (const int* line = code; line < code + 5 * lines; line += 5) {
        const int op = line[0], target = line[1], first = line[2];
        float result;
        if (op == OP_NUMBER) {
            result = __int_as_float(first);
        } else if (op == OP_LOAD || op == OP_LOAD_ONE) {
            const float* low = first == 0 ? in0 : first == 1 ? in1 : first == 2 ? in2 : first == 3 ? in3 : in4;
            const float* high = first == 5 ? in5 : first == 6 ? in6 : first == 7 ? in7 : first == 8 ? in8 : in9;
            result = (first < 5 ? low : high)[op == OP_LOAD ? line[3] * size + at : line[3]];
        } else {
            const float a = registers[first][own];
            if (op == OP_STORE) {
                out[target * size + at] = a;
                continue;
            }
            const float b = op == OP_ROOT || op == OP_IS_NAN ? a : registers[line[3]][own];
            switch (op) {
                case OP_ADD: result = a + b; break;
                case OP_SUBTRACT: result = a - b; break;
                case OP_MULTIPLY: result = a * b; break;
                case OP_DIVIDE: result = a / b; break;
                case OP_MINIMUM: result = isnan(a) || a < b ? a : b; break;
                case OP_MAXIMUM: result = isnan(a) || a > b ? a : b; break;
                case OP_LESS: result = a < b ? 1.0f : 0.0f; break;
                case OP_ROOT: result = sqrtf(a); break;
                case OP_IS_NAN: result = isnan(a) ? 1.0f : 0.0f; break;
                case OP_WHERE: result = a == 0.0f ? registers[line[4]][own] : b; break;
                default: result = MISSING;
            }
        }
        registers[target][own] = result;
    }
}
