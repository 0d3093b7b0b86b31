#include "sniffer/opener.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/privilege.h"

struct opener {
    pid_t child;
    int socket;
};

/* An errno value and, if that is 0, a descriptor. */
struct answer {
    int code;
    struct iovec payload;
    struct msghdr message;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

static struct cmsghdr *answer_init(struct answer *answer)
{
    *answer = (struct answer){
        .payload = {&answer->code, sizeof answer->code},
        .message = {.msg_iov = &answer->payload,
                    .msg_iovlen = 1,
                    .msg_control = answer->control,
                    .msg_controllen = sizeof answer->control},
    };
    return (struct cmsghdr *)(void *)answer->control;
}

/* Others may be able to write to the log's directory, so a link there is not followed. */
static void answer_request(int socket, const char *path)
{
    struct answer answer;
    struct cmsghdr *rights = answer_init(&answer);
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_NONBLOCK, LOG_MODE);

    if (fd < 0) {
        answer.code = errno;
        answer.message.msg_controllen = 0;
    }
    rights->cmsg_len = CMSG_LEN(sizeof fd);
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(rights), &fd, sizeof fd);
    sendmsg(socket, &answer.message, MSG_NOSIGNAL);
    if (fd >= 0)
        close(fd);
}

/* Lives until the parent closes the socket, whatever signals their process group gets. */
static _Noreturn void serve(int socket, const char *path)
{
    struct error err;
    sigset_t all;
    char request;

    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    if (geteuid() != 0 && privilege_drop_capabilities(&err) < 0)
        _exit(EXIT_FAILURE);
    while (read(socket, &request, 1) == 1)
        answer_request(socket, path);
    _exit(EXIT_SUCCESS);
}

struct opener *opener_start(const char *path, struct error *err)
{
    char resolved[PATH_MAX];
    int pair[2];

    if (!realpath(path, resolved) || socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pair) < 0) {
        error_sys(err, errno, "cannot prepare to reopen %s", path);
        return NULL;
    }

    struct opener opener = {.child = fork(), .socket = pair[0]};
    if (opener.child == 0) {
        close(pair[0]);
        serve(pair[1], resolved);
    }
    if (opener.child < 0) {
        error_sys(err, errno, "cannot start the process that reopens %s", path);
        close(pair[0]);
    }
    close(pair[1]);
    return opener.child < 0 ? NULL : xmemdup(&opener, sizeof opener);
}

int opener_open(struct opener *opener)
{
    struct answer answer;
    const struct cmsghdr *rights = answer_init(&answer);
    int fd;

    if (send(opener->socket, "", 1, MSG_NOSIGNAL) < 0 ||
        TEMP_FAILURE_RETRY(recvmsg(opener->socket, &answer.message, MSG_CMSG_CLOEXEC)) < 0)
        return -1;
    if (answer.message.msg_controllen < CMSG_LEN(sizeof fd)) {
        errno = answer.code ? answer.code : EPIPE;
        return -1;
    }
    memcpy(&fd, CMSG_DATA(rights), sizeof fd);
    return fd;
}

void opener_stop(struct opener *opener)
{
    close(opener->socket);
    TEMP_FAILURE_RETRY(waitpid(opener->child, NULL, 0));
    free(opener);
}
