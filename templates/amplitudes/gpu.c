/* The amplitude library's side of the messages that fortran_bridge/gpu/__main__.py explains. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "table.h"

#include "gpu.h"

enum { HELLO, PLAN, RUN };

struct gpu {
    struct sockaddr_un address;
    char kernels[4096], error[4096];
    uint32_t stamp;
    size_t slot;
    /* The process that has connected, or 0; its socket; and the shared memory. */
    pid_t owner;
    int socket;
    double *memory;
    int64_t started, finished;
    int plans;
    uint8_t is_sent[];
};

static size_t shared_bytes(const gpu *link) { return GPU_SLOTS * link->slot * sizeof(double); }

static void disconnect(gpu *link) {
    if (link->owner) close(link->socket);
    if (link->memory) munmap(link->memory, shared_bytes(link));
    memset(link->is_sent, 0, link->plans);
    link->owner = 0;
    link->memory = NULL;
    link->started = link->finished = 0;
}

/* Takes the server's last words as the error, or else `cause`, and returns 0. */
static int fail(gpu *link, const char *cause) {
    size_t length = 0;
    ssize_t more;
    shutdown(link->socket, SHUT_WR);
    while ((more = read(link->socket, link->error + length, sizeof link->error - 1 - length)) > 0) length += more;
    link->error[length] = 0;
    /* The answers to earlier runs may come first. */
    size_t first = 0;
    while (first < length && !link->error[first]) first++;
    memmove(link->error, link->error + first, length - first + 1);
    if (first == length) snprintf(link->error, sizeof link->error, "The program that runs the GPU has ended: %s.", cause);
    disconnect(link);
    return 0;
}

static int send_bytes(gpu *link, const void *data, size_t size) {
    for (const char *at = data, *end = at + size; at < end;) {
        const ssize_t sent = send(link->socket, at, end - at, MSG_NOSIGNAL);
        if (sent >= 0) at += sent;
        else if (errno != EINTR) return fail(link, strerror(errno));
    }
    return 1;
}

static int send_array(gpu *link, const void *data, int64_t size) {
    return send_bytes(link, &size, sizeof size) && send_bytes(link, data, size);
}

static int send_head(gpu *link, int64_t verb, int64_t a, int64_t b, int64_t c, int64_t d) {
    const int64_t head[] = {verb, a, b, c, d};
    return send_bytes(link, head, sizeof head);
}

/* Waits for an answer. The first comes with the descriptor of the shared memory, in `file`. */
static int await(gpu *link, int *file) {
    union { struct cmsghdr head; char room[CMSG_SPACE(sizeof(int))]; } control;
    char answer;
    struct iovec data = {&answer, 1};
    struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
    ssize_t size;
    do size = recvmsg(link->socket, &message, 0);
    while (size < 0 && errno == EINTR);
    if (size < 1 || answer) return fail(link, size < 0 ? strerror(errno) : "it gave no answer");
    if (file && CMSG_FIRSTHDR(&message)) memcpy(file, CMSG_DATA(&control.head), sizeof *file);
    return 1;
}

static int connect_anew(gpu *link) {
    int file = -1;
    disconnect(link);
    link->owner = getpid();
    link->socket = socket(AF_UNIX, SOCK_STREAM, 0);
    fcntl(link->socket, F_SETFD, FD_CLOEXEC);
    if (connect(link->socket, (struct sockaddr *)&link->address, sizeof link->address)) return fail(link, strerror(errno));
    if (!send_head(link, HELLO, link->stamp, shared_bytes(link), 0, 0)) return 0;
    if (!send_array(link, link->kernels, strlen(link->kernels)) || !await(link, &file)) return 0;
    void *memory = mmap(NULL, shared_bytes(link), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    const int cause = errno;
    close(file);
    if (memory == MAP_FAILED) return fail(link, strerror(cause));
    link->memory = memory;
    return 1;
}

/* The arrays go in the order of `Plan` in fortran_bridge/gpu/plan.py. */
static int send_plan(gpu *link, const table *t, int plan) {
    const table_counts n = t->n;
    const int64_t word = sizeof(int32_t);
    return send_head(link, PLAN, plan, 0, 0, 0) && send_array(link, &n, sizeof n) &&
           send_array(link, t->used, n.helicities) && send_array(link, t->call, word * n.calls * n.width) &&
           send_array(link, t->amplitude, sizeof(amplitude) * n.helicities * n.amplitudes) &&
           send_array(link, t->length, word * n.sums) && send_array(link, t->term, word * n.terms) &&
           send_array(link, t->square, 2 * word * n.squares) && send_array(link, t->pair, 2 * word * n.pairs) &&
           send_array(link, t->factor, 2 * sizeof(double) * n.terms) &&
           send_array(link, t->colour, sizeof(double) * n.colours * (n.colours + 1) / 2);
}

gpu *gpu_open(const char *socket, const char *kernels, uint32_t stamp, int plans, size_t slot) {
    gpu *link = calloc(1, sizeof *link + plans);
    if (!link) return NULL;
    link->address.sun_family = AF_UNIX;
    snprintf(link->address.sun_path, sizeof link->address.sun_path, "%s", socket);
    snprintf(link->kernels, sizeof link->kernels, "%s", kernels);
    link->stamp = stamp;
    link->plans = plans;
    link->slot = slot;
    return link;
}

void gpu_close(gpu *link) {
    if (link) disconnect(link);
    free(link);
}

const char *gpu_error(const gpu *link) { return link->error; }
void gpu_forget(gpu *link, int plan) { link->is_sent[plan] = 0; }

double *gpu_inputs(gpu *link) {
    if (link->owner != getpid() && !connect_anew(link)) return NULL;
    return link->memory + link->started % GPU_SLOTS * link->slot;
}

int gpu_start(gpu *link, const table *t, int plan, int64_t n, int wanted) {
    if (!link->is_sent[plan] && !send_plan(link, t, plan)) return 0;
    link->is_sent[plan] = 1;
    return send_head(link, RUN, plan, n, wanted, link->started++ % GPU_SLOTS * link->slot * sizeof(double));
}

const double *gpu_finish(gpu *link) {
    if (!link->owner || !await(link, NULL)) return NULL;
    return link->memory + link->finished++ % GPU_SLOTS * link->slot;
}
