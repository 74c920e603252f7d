/* A binary heap of frames, by the time they are due. */
#include <stdlib.h>

#include "emulator.h"

static struct frame **heap;
static size_t count, capacity;
static uint64_t scheduled;

static bool sooner(const struct frame *a, const struct frame *b)
{
    return a->due_ns != b->due_ns ? a->due_ns < b->due_ns : a->order < b->order;
}

void schedule(struct frame *frame)
{
    if (count == capacity) {
        capacity = 2 * capacity + 1024;
        heap = checked(realloc(heap, capacity * sizeof(*heap)));
    }
    frame->order = scheduled++;
    size_t at = count++;
    for (; at && sooner(frame, heap[(at - 1) / 2]); at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = frame;
}

struct frame *soonest(void)
{
    return count ? heap[0] : NULL;
}

void unschedule_soonest(void)
{
    struct frame *last = heap[--count];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && sooner(heap[child + 1], heap[child]);
        if (!sooner(heap[child], last))
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
}
