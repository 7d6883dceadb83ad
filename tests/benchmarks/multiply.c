// Prints how many 64-bit multiply-adds one core does in a second of its time, on a matrix product
// whose operands fit the first-level cache and whose sums fit the registers.
#include <stdint.h>
#include <stdio.h>
#include <time.h>

#if defined(__AVX512DQ__)
#define WIDTH 8
#elif defined(__AVX2__)
#define WIDTH 4
#else
#define WIDTH 1
#endif
#define ROWS 4
#define COLUMNS 2
#define DEPTH 64

typedef uint64_t words __attribute__((vector_size(8 * WIDTH)));

// Not static, so that the compiler can neither know the operands nor drop the result.
words left[DEPTH][ROWS], right[DEPTH][COLUMNS], result[ROWS][COLUMNS];

static void add_product(void) {
    words sums[ROWS][COLUMNS] = {0};
    for (int k = 0; k < DEPTH; k++)
        for (int i = 0; i < ROWS; i++)
            for (int j = 0; j < COLUMNS; j++) sums[i][j] += left[k][i] * right[k][j];
    for (int i = 0; i < ROWS; i++)
        for (int j = 0; j < COLUMNS; j++) result[i][j] += sums[i][j];
}

int main(void) {
    void (*volatile call)(void) = add_product;
    double calls = 0, seconds;
    clock_t start = clock();
    do {
        for (int i = 0; i < 10000; i++, calls++) call();
        seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    } while (seconds < 0.2);
    printf("%.0f\n", calls * DEPTH * ROWS * COLUMNS * WIDTH / seconds);
}
