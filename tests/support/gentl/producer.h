/* A GenTL producer for tests: two cameras on one imaginary bus, with no sockets and no threads.
 *
 * modules.c  system, interface and device: what a consumer enumerates and opens
 * port.c     the camera's registers and its description
 * sensor.c   triggers, pixel packing and injected faults; the test_ functions are the tests' side
 * stream.c   buffers and the new-buffer event
 *
 * The numbers are those of the GenTL 1.5 standard. Both cameras share one sensor, so open one at a time.
 */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef void *Handle;
typedef int32_t Status;

enum {
    OK = 0,
    NOT_IMPLEMENTED = -1003,
    ACCESS_DENIED = -1005,
    INVALID_PARAMETER = -1009,
    IO_ERROR = -1010,
    TIMEOUT = -1011,
    BUFFER_TOO_SMALL = -1016,
};

/* Every "get info" call ends in these arguments. With no `value`, it asks only for the size. */
#define ANSWER int32_t *type, void *value, size_t *size
#define INTO type, value, size
Status answer_text(const char *text, ANSWER);
Status answer_int32(int32_t number, ANSWER);
Status answer_uint32(uint32_t number, ANSWER);
Status answer_uint64(uint64_t number, ANSWER);
Status answer_size(size_t number, ANSWER);
Status answer_bool(bool truth, ANSWER);
Status answer_pointer(void *pointer, ANSWER);

/* Each is 32 bits wide, at four times its index. description.py gives them their names. */
enum Register {
    WIDTH, HEIGHT, OFFSET_X, OFFSET_Y, SENSOR_WIDTH, SENSOR_HEIGHT, PIXEL_FORMAT, EXPOSURE_US,
    EXPOSURE_AUTO, GAIN, GAIN_AUTO, GAMMA_ENABLE, TRIGGER_MODE, TRIGGER_SOURCE, TRIGGER_ACTIVATION,
    TRIGGER_SOFTWARE, ACQUISITION_MODE, ACQUISITION_START, ACQUISITION_STOP, READOUT_US,
    /* The tests' own: */
    ROW_PADDING, WIRED_LINE, UNPLUGGED, STALLED, IN_USE_ELSEWHERE, NO_IDS_OR_TIMES, NEXT_FRAME_ID,
    REGISTER_COUNT
};
extern uint32_t registers[REGISTER_COUNT];
enum { SOURCE_SOFTWARE, SOURCE_LINE_0, SOURCE_LINE_1 };

typedef struct {
    uint8_t *bytes;
    size_t capacity, filled;
    void *owners_pointer;
    uint64_t frame_id, timestamp_ns;
    bool announced, incomplete;
} Buffer;

/* sensor.c */
size_t payload_bytes(void);
void set_acquiring(bool on);
void software_trigger(void);

/* stream.c */
Buffer *take_empty_buffer(void);
void deliver(Buffer *buffer);
