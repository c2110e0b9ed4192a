// The Fréchet MLE by Newton's method on the profile equation, with no checks. A warp takes one sample of N
// values, and keeps their logs in registers, so the data are read once. N is defined by the caller.
#ifndef LANES
#define LANES 32
#endif
#define EACH ((N + LANES - 1) / LANES)

__device__ double over_warp(double value) {
    for (int reach = LANES / 2; reach; reach /= 2) value += __shfl_xor_sync(0xffffffff, value, reach);
    return value;
}

extern "C" __global__ void profile_newton(const double *x, long long rows, double *shape, double *scale) {
    long long row = ((long long)blockIdx.x * blockDim.x + threadIdx.x) / LANES;
    int lane = threadIdx.x % LANES;
    if (row >= rows) return;
    double z[EACH], mean = 0, square = 0;
    for (int k = 0; k < EACH; k++) mean += z[k] = k * LANES + lane < N ? log(x[row * N + k * LANES + lane]) : 0;
    mean = over_warp(mean) / N;
    for (int k = 0; k < EACH; k++) {
        z[k] = k * LANES + lane < N ? z[k] - mean : 0;
        square += z[k] * z[k];
    }
    double a = 1.2825498301618641 / sqrt(over_warp(square) / N), log_total = 0;
    for (int turn = 0; turn < 50; turn++) {
        double s0 = 0, s1 = 0, s2 = 0;
        for (int k = 0; k < EACH; k++) {
            double t = k * LANES + lane < N ? exp(-a * z[k]) : 0;
            s0 += t, s1 += t * z[k], s2 += t * z[k] * z[k];
        }
        s0 = over_warp(s0), s1 = over_warp(s1) / s0, s2 = over_warp(s2) / s0;
        double step = fmax((1 / a + s1) / (1 / (a * a) + s2 - s1 * s1), -a / 2);
        a += step;
        if (fabs(step) < 1e-6 * a) {  // the error that is left is about its square
            log_total = log(s0 / N) - s1 * step;
            break;
        }
    }
    if (lane == 0) shape[row] = a, scale[row] = exp(mean - log_total / a);
}
