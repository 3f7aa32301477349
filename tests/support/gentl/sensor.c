/* From a trigger to the bytes of a frame, with the faults that a test asks for. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "producer.h"

enum Fault {
    NO_FAULT,
    DROP,       /* exposed and counted, but lost on the way */
    MISS,       /* the trigger is not noticed */
    DUPLICATE,  /* delivered twice */
    BOUNCE,     /* a second edge at once, so a second frame with an id of its own */
    INCOMPLETE, /* delivered, but marked so */
    STALE,      /* an older frame comes in its place */
    STALL,      /* nothing more until acquisition is started again */
    UNPLUG,
};
enum { MOST_FAULTS = 256 };

/* Fills the whole sensor with values of 16 bits. */
typedef void (*Photograph)(uint32_t exposure_us, uint16_t *sensor);

static Photograph photograph;
static enum Fault faults[MOST_FAULTS];
static size_t trigger_count;
static bool acquiring;
static uint64_t ready_ns, last_frame_id, last_timestamp_ns;

void test_connect(Photograph source) { photograph = source; }

/* Strikes once, after so many more triggers. */
void test_inject(enum Fault fault, size_t after) { faults[(trigger_count + after) % MOST_FAULTS] = fault; }
void test_clear_faults(void) { memset(faults, 0, sizeof faults); }
bool test_is_acquiring(void) { return acquiring; }

void set_acquiring(bool on) {
    acquiring = on;
    ready_ns = 0;
    registers[STALLED] = false;
}

/* Pixel formats. A format's code holds the bits that a pixel takes up. */

static unsigned stored_bits(void) { return registers[PIXEL_FORMAT] >> 16 & 0xFF; }

static unsigned value_bits(void) {
    switch (registers[PIXEL_FORMAT]) {
    case 0x01100003: /* Mono10 */
    case 0x010C0004: /* Mono10Packed */ return 10;
    case 0x01100005: /* Mono12 */ return 12;
    default: return stored_bits();
    }
}

static bool is_gige_packed(void) {
    uint32_t format = registers[PIXEL_FORMAT];
    return format == 0x010C0004 || format == 0x010C0006 || format == 0x010C002B;
}

/* Without padding, a row starts at the very next bit. */
static size_t row_bits(void) {
    size_t bits = (size_t)registers[WIDTH] * stored_bits();
    return registers[ROW_PADDING] ? 8 * ((bits + 7) / 8 + registers[ROW_PADDING]) : bits;
}

size_t payload_bytes(void) { return (row_bits() * registers[HEIGHT] + 7) / 8; }

static void put_bits(uint8_t *bytes, size_t first, unsigned count, unsigned value) {
    for (size_t bit = first; bit < first + count; bit++, value >>= 1)
        bytes[bit / 8] = (bytes[bit / 8] & ~(1 << bit % 8)) | (value & 1) << bit % 8;
}

static void put_pixel(uint8_t *bytes, size_t first_bit, unsigned value) {
    if (!is_gige_packed()) {
        put_bits(bytes, first_bit, stored_bits(), value);
        return;
    }
    /* Two pixels' high bytes lie either side of a byte that holds their low bits. */
    unsigned low_count = value_bits() - 8;
    bool second = first_bit % 8;
    put_bits(bytes, second ? first_bit + 4 : first_bit, 8, value >> low_count);
    put_bits(bytes, second ? first_bit : first_bit + 8, low_count, value);
}

static unsigned developed(uint16_t exposed) {
    double level = fmin(1, exposed / 65535.0 * pow(10, registers[GAIN] / 20.0));
    if (registers[GAMMA_ENABLE]) level = sqrt(level);
    return lround(level * ((1 << value_bits()) - 1));
}

static void send(const uint16_t *sensor, uint64_t frame_id, uint64_t timestamp_ns, bool incomplete) {
    Buffer *buffer = take_empty_buffer();
    if (!buffer) return; /* lost without a word, as on a real camera */
    buffer->incomplete = incomplete || buffer->capacity < payload_bytes();
    buffer->filled = buffer->incomplete ? 0 : payload_bytes();
    buffer->frame_id = registers[NO_IDS_OR_TIMES] ? 0 : frame_id;
    buffer->timestamp_ns = registers[NO_IDS_OR_TIMES] ? 0 : timestamp_ns;
    memset(buffer->bytes, 0xA5, buffer->capacity); /* so that padding left in shows */
    for (size_t row = 0; !buffer->incomplete && row < registers[HEIGHT]; row++) {
        const uint16_t *line = sensor + (row + registers[OFFSET_Y]) * registers[SENSOR_WIDTH];
        for (size_t column = 0; column < registers[WIDTH]; column++)
            put_pixel(buffer->bytes, row * row_bits() + column * stored_bits(),
                      developed(line[column + registers[OFFSET_X]]));
    }
    deliver(buffer);
}

static uint64_t next_frame_id(void) {
    uint32_t id = registers[NEXT_FRAME_ID];
    registers[NEXT_FRAME_ID] = id == 65535 ? 1 : id + 1; /* as GigE Vision counts */
    return id;
}

static void expose(uint64_t time_ns) {
    enum Fault *slot = &faults[trigger_count++ % MOST_FAULTS], fault = *slot;
    *slot = NO_FAULT;
    registers[STALLED] |= fault == STALL;
    registers[UNPLUGGED] |= fault == UNPLUG;
    if (fault == MISS || registers[STALLED] || registers[UNPLUGGED]) return;

    uint16_t *sensor = calloc((size_t)registers[SENSOR_WIDTH] * registers[SENSOR_HEIGHT], sizeof *sensor);
    uint64_t frame_id = next_frame_id();
    if (fault == STALE) {
        send(sensor, last_frame_id - 1, last_timestamp_ns - 1, false);
    } else if (fault != DROP) {
        photograph(registers[EXPOSURE_AUTO] ? 1000 : registers[EXPOSURE_US], sensor);
        send(sensor, frame_id, time_ns, fault == INCOMPLETE);
        if (fault == DUPLICATE) send(sensor, frame_id, time_ns, false);
        if (fault == BOUNCE) send(sensor, frame_id = next_frame_id(), time_ns + 1000, false);
    }
    last_frame_id = frame_id;
    last_timestamp_ns = time_ns;
    free(sensor);
}

static uint64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000ull + now.tv_nsec;
}

static bool waits_for(uint32_t source) {
    return acquiring && registers[TRIGGER_MODE] && registers[TRIGGER_SOURCE] == source;
}

void software_trigger(void) {
    if (waits_for(SOURCE_SOFTWARE)) expose(now_ns());
}

/* An edge on the wire. One that comes during an exposure or a readout is lost. */
void test_hardware_trigger(uint64_t time_ns) {
    if (!waits_for(registers[WIRED_LINE]) || time_ns < ready_ns) return;
    ready_ns = time_ns + 1000ull * (registers[EXPOSURE_US] + registers[READOUT_US]);
    expose(time_ns);
}

/* A tick of the camera's own clock. */
void test_free_run(void) {
    if (acquiring && !registers[TRIGGER_MODE]) expose(now_ns());
}
