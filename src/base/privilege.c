#include "base/privilege.h"

#include <errno.h>
#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/size.h"

/* By `name`, or if that is NULL by `uid`. */
static bool look_up(const char *name, uid_t uid, struct account *account)
{
    struct passwd entry, *found = NULL;
    char texts[KiB(16)];
    int failure = name ? getpwnam_r(name, &entry, texts, sizeof texts, &found)
                       : getpwuid_r(uid, &entry, texts, sizeof texts, &found);

    if (failure || !found)
        return false;
    account->uid = found->pw_uid;
    account->gid = found->pw_gid;
    snprintf(account->name, sizeof account->name, "%s", found->pw_name);
    snprintf(account->home, sizeof account->home, "%s", found->pw_dir);
    return true;
}

int account_find(const char *name, struct account *account, struct error *err)
{
    uint64_t number;

    if (look_up(name, 0, account) || (number_parse(name, &number) && number < (uid_t)-1 &&
                                      look_up(NULL, (uid_t)number, account)))
        return 0;
    return error_set(err, "there is no user \"%s\": create that account, or name another", name);
}

bool account_find_own(struct account *account)
{
    return look_up(NULL, getuid(), account);
}

static int become(const struct account *user)
{
    if (initgroups(user->name, user->gid) < 0 || setresgid(user->gid, user->gid, user->gid) < 0)
        return -1;
    return setresuid(user->uid, user->uid, user->uid);
}

int account_try_access(const struct account *user, const char *path, int mode)
{
    pid_t child = fork();
    int status;

    if (child == 0)
        _exit(become(user) == 0 && access(path, mode) < 0 ? errno : 0);
    return child > 0 && waitpid(child, &status, 0) == child ? WEXITSTATUS(status) : 0;
}

static int keep_only(uint32_t kept, struct error *err)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

    if (kept && syscall(SYS_capget, &header, held) < 0)
        return error_sys(err, errno, "cannot read this process's capabilities");
    kept &= held[0].permitted;
    struct __user_cap_data_struct left[_LINUX_CAPABILITY_U32S_3] = {
        {.effective = kept, .permitted = kept, .inheritable = kept}};
    if (syscall(SYS_capset, &header, left) < 0 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0)
        return error_sys(err, errno, "cannot give up capabilities");
    /* For the process that replaces this one in an upgrade. */
    for (unsigned capability = 0; capability < 32; capability++)
        if (kept & CAP_TO_MASK(capability))
            prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, capability, 0, 0);
    return 0;
}

int privilege_drop_capabilities(struct error *err)
{
    return keep_only(0, err);
}

int privilege_drop(const char *name, uint32_t kept, struct error *err)
{
    struct account user = {0};

    if (account_find(name, &user, err) < 0)
        return -1;
    if ((getuid() != user.uid || geteuid() != user.uid) &&
        (prctl(PR_SET_KEEPCAPS, kept != 0, 0, 0, 0) < 0 || become(&user) < 0))
        return error_sys(err, errno, "cannot become user \"%s\"%s", name,
                         errno == EPERM ? " (start as root, or as that user)" : "");
    return user.uid == 0 ? 0 : keep_only(kept, err);
}
