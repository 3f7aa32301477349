/* The way to the camera. A camera that does not answer leaves the caller stuck in a native call. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "producer.h"

enum { CRASH = 1 };

Status last_failure = NOT_IMPLEMENTED;
void (*answer_in_process)(uint64_t *header, void *bytes, Reply *reply); /* set by in_process.py */

static int plugged_in(void) {
    static int cable = -1;
    if (cable < 0) {
        Dl_info library;
        struct sockaddr_un address = {.sun_family = AF_UNIX};
        dladdr(&last_failure, &library);
        char link[4096]; /* to the socket, whose own path has to be short */
        snprintf(link, sizeof link, "%s.cable", library.dli_fname);
        if (readlink(link, address.sun_path, sizeof address.sun_path - 1) < 0) address.sun_path[0] = 0;
        cable = socket(AF_UNIX, SOCK_STREAM, 0);
        connect(cable, (struct sockaddr *)&address, sizeof address);
        puts("Test producer loaded."); /* as makers' producers do, on the consumer's own output */
        fflush(stdout);
    }
    return cable;
}

static bool received(void *bytes, size_t size) {
    return !size || recv(plugged_in(), bytes, size, MSG_WAITALL) == (ssize_t)size;
}

Reply ask(enum Request request, uint64_t address, void *bytes, size_t size) {
    uint64_t header[] = {request, address, size, empty_buffer_count()};
    Reply reply = {.status = IO_ERROR};
    if (answer_in_process) {
        answer_in_process(header, bytes, &reply);
    } else {
        send(plugged_in(), header, sizeof header, MSG_NOSIGNAL);
        if (request == WRITE) send(plugged_in(), bytes, size, MSG_NOSIGNAL);
        if (!received(&reply, sizeof reply) || !received(bytes, reply.byte_count)) reply = (Reply){.status = IO_ERROR};
    }
    if (reply.status == CRASH) raise(SIGSEGV);
    last_failure = reply.status ? reply.status : NOT_IMPLEMENTED;
    return reply;
}
