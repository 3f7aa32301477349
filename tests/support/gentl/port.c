/* The camera's registers, and the XML that describes them. harvesters wants some XML from every module. */
#include <stdio.h>
#include <string.h>

#include "producer.h"

enum { DESCRIPTION_ADDRESS = 0x10000 };

uint32_t registers[REGISTER_COUNT];
static const char *description = "";

void test_describe(const char *xml) { description = xml; }

Status GCGetPortInfo(Handle port, int32_t question, ANSWER) {
    enum { TRANSPORT = 3, LITTLE_ENDIAN_PORT = 5, BIG_ENDIAN_PORT, READS, WRITES, ABSENT, UNIMPLEMENTED, VERSION, NAME };
    switch (question) {
    case TRANSPORT: return answer_text("Custom", INTO);
    case LITTLE_ENDIAN_PORT: case READS: case WRITES: return answer_bool(true, INTO);
    case BIG_ENDIAN_PORT: case ABSENT: case UNIMPLEMENTED: return answer_bool(false, INTO);
    default: return question <= NAME ? answer_text("Device", INTO) : NOT_IMPLEMENTED;
    }
}

Status GCGetNumPortURLs(Handle port, uint32_t *count) {
    *count = 1;
    return OK;
}

Status GCGetPortURLInfo(Handle port, uint32_t index, int32_t question, ANSWER) {
    char url[64];
    snprintf(url, sizeof url, "Local:camera.xml;%x;%zx", DESCRIPTION_ADDRESS, strlen(description));
    return question == 0 ? answer_text(url, INTO) : NOT_IMPLEMENTED;
}

static bool is_register(uint64_t address, size_t size) {
    return size == 4 && address % 4 == 0 && address < sizeof registers;
}

Status GCReadPort(Handle port, uint64_t address, void *bytes, size_t *size) {
    if (address >= DESCRIPTION_ADDRESS && address - DESCRIPTION_ADDRESS + *size <= strlen(description)) {
        memcpy(bytes, description + (address - DESCRIPTION_ADDRESS), *size);
        return OK;
    }
    if (registers[UNPLUGGED]) return IO_ERROR;
    if (!is_register(address, *size)) return INVALID_PARAMETER;
    memcpy(bytes, &registers[address / 4], 4);
    return OK;
}

Status GCWritePort(Handle port, uint64_t address, const void *bytes, size_t *size) {
    if (registers[UNPLUGGED]) return IO_ERROR;
    if (!is_register(address, *size)) return INVALID_PARAMETER;
    switch (address / 4) {
    case ACQUISITION_START: set_acquiring(true); break;
    case ACQUISITION_STOP: set_acquiring(false); break;
    case TRIGGER_SOFTWARE: software_trigger(); break;
    default: memcpy(&registers[address / 4], bytes, 4);
    }
    return OK;
}
