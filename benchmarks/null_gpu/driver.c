// A CUDA 12 driver and runtime that accept everything and compute nothing, so that the real CuPy and NVRTC run
// without a GPU. Device memory is address space only. `null_X` stands in for the runtime's X; `cuX` is the driver's.
#define _GNU_SOURCE
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

enum { MAJOR = 8, MINOR = 9, TO_HOST = 2, MOST_ANSWERS = 64 };
static const size_t MEMORY = (size_t)24 << 30;

long launches, device_bytes, pinned_bytes;
double copying_seconds;  // CPU time spent here on downloads, which a card makes by itself

// A download brings the answer of its size that has waited longest.
static struct { size_t size; const void *data; long used; } answers[MOST_ANSWERS];
static int answer_count;
static long downloads;

void add_answer(size_t size, const void *data) {
  if (answer_count == MOST_ANSWERS) abort();
  answers[answer_count].size = size;
  answers[answer_count++].data = data;
}

static double thread_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

int null_cudaMemcpyAsync(void *target, const void *source, size_t size, int kind) {
  int next = -1;
  for (int k = 0; k < answer_count && kind == TO_HOST; ++k)
    if (answers[k].size == size && (next < 0 || answers[k].used < answers[next].used)) next = k;
  if (next >= 0) {
    double start = thread_seconds();
    memcpy(target, answers[next].data, size);
    answers[next].used = ++downloads;
    copying_seconds += thread_seconds() - start;
  }
  return 0;
}

// The leading members of cudaDeviceProp and cudaFuncAttributes.
typedef struct { char name[256], identity[32]; size_t memory; char limits[64]; int major, minor; } Properties;
typedef struct { size_t memories[3]; int most_threads, registers, ptx, binary; } Attributes;
typedef struct { unsigned x, y, z; } Dim3;

static int give(int *result, int value) { *result = value; return 0; }
static int new_handle(void **handle) { static long last = 4096; *handle = (void *)(last += 16); return 0; }

int null_other(void) { return 0; }
int null_cudaGetDeviceCount(int *count) { return give(count, 1); }
int null_cudaGetDevice(int *device) { return give(device, 0); }
int null_cudaDriverGetVersion(int *version) { return give(version, 13000); }
int null_cudaRuntimeGetVersion(int *version) { return give(version, 12090); }
int null_cudaStreamIsCapturing(void *stream, int *status) { return give(status, 0); }
int null_cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int *blocks) { return give(blocks, 4); }
int null_cudaStreamCreateWithFlags(void **stream) { return new_handle(stream); }
int null_cudaStreamCreateWithPriority(void **stream) { return new_handle(stream); }
int null_cudaEventCreateWithFlags(void **event) { return new_handle(event); }

int null_cudaGetDeviceProperties_v2(Properties *properties) {
  *properties = (Properties){.name = "Null GPU", .memory = MEMORY, .major = MAJOR, .minor = MINOR};
  return 0;
}

int null_cudaFuncGetAttributes(Attributes *attributes) {
  *attributes = (Attributes){.most_threads = 1024, .ptx = 10 * MAJOR + MINOR, .binary = 10 * MAJOR + MINOR};
  return 0;
}

int null_cudaDeviceGetAttribute(int *value, int attribute) {
  switch (attribute) {
    case 1: return give(value, 1024);            // threads in a block
    case 5: return give(value, 0x7fffffff);      // blocks along x
    case 6: case 7: return give(value, 65535);   // along y and z
    case 8: return give(value, 49152);           // shared memory of a block
    case 10: return give(value, 32);             // threads in a warp
    case 16: return give(value, 128);            // multiprocessors
    case 39: return give(value, 1536);           // threads on each
    case 75: return give(value, MAJOR);
    case 76: return give(value, MINOR);
    case 97: return give(value, 101376);         // shared memory on request
    default: return give(value, 0);
  }
}

int null_cudaMemGetInfo(size_t *available, size_t *total) {
  *available = MEMORY - device_bytes;
  *total = MEMORY;
  return 0;
}

int null_cudaMalloc(void **memory, size_t size) {
  device_bytes += size;
  *memory = mmap(0, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return 0;
}

int null_cudaHostAlloc(void **memory, size_t size) {
  pinned_bytes += size;
  *memory = mmap(0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  return 0;
}

int null___cudaPopCallConfiguration(Dim3 *grid, Dim3 *block, size_t *shared, void **stream) {
  *grid = *block = (Dim3){1, 1, 1};
  *shared = 0;
  *stream = 0;
  return 0;
}

int null_cudaLaunchKernel(void) { ++launches; return 0; }  // CuPy's prebuilt sorts and sums
int cuLaunchKernel(void) { ++launches; return 0; }
int cuCtxGetCurrent(void **context) { *context = (void *)64; return 0; }
int cuModuleLoadData(void **module) { return new_handle(module); }
int cuModuleUnload(void) { return 0; }
int cuModuleGetFunction(void **function) { return new_handle(function); }
int cuFuncGetAttribute(int *value, int attribute) { return give(value, attribute == 0 ? 1024 : 0); }
