/* The practical limit: Newton on the profile score, with vector log and exp, one sample per thread. */
#include <math.h>
#include <stdlib.h>

void fit(const double *restrict x, long rows, long n, double *restrict out) {
#pragma omp parallel if (rows > 16)
    {
        double *restrict z = malloc(n * sizeof *z);
#pragma omp for schedule(static)
        for (long row = 0; row < rows; row++) {
            double mean = 0, variance = 0, s0 = 0;
            for (long i = 0; i < n; i++) mean += z[i] = log(x[row * n + i]);
            mean /= n;
            for (long i = 0; i < n; i++) {
                z[i] -= mean;
                variance += z[i] * z[i];
            }
            double a = 1.2825 / sqrt(variance / n);
            for (int step = 0; step < 50; step++) {
                double s1 = 0, s2 = 0;
                s0 = 0;
                for (long i = 0; i < n; i++) {
                    double e = exp(-a * z[i]);
                    s0 += e;
                    s1 += e * z[i];
                    s2 += e * z[i] * z[i];
                }
                double m = s1 / s0, move = (1 / a + m) / (1 / (a * a) + s2 / s0 - m * m);
                a = fmax(a + move, a / 2);
                s0 -= move * s1;
                if (fabs(move) < 1e-6 * a) break;
            }
            out[2 * row] = a;
            out[2 * row + 1] = exp(mean - log(s0 / n) / a);
        }
        free(z);
    }
}
