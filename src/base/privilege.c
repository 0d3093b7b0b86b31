#include "base/privilege.h"

#include <errno.h>
#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/size.h"

static const struct passwd *find_user(const char *name, struct error *err)
{
    const struct passwd *user = getpwnam(name);
    uint64_t number;

    if (!user && number_parse(name, &number) && number < (uid_t)-1)
        user = getpwuid((uid_t)number);
    if (!user)
        error_set(err, "there is no user \"%s\": create that account, or name another", name);
    return user;
}

int account_find(const char *name, struct account *account, struct error *err)
{
    const struct passwd *user = find_user(name, err);

    if (!user)
        return -1;
    *account = (struct account){.uid = user->pw_uid, .gid = user->pw_gid};
    return 0;
}

static int keep_only(uint32_t kept, struct error *err)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};

    if (kept && syscall(SYS_capget, &header, held) < 0)
        return error_sys(err, errno, "cannot read this process's capabilities");
    kept &= held[0].permitted;
    struct __user_cap_data_struct left[_LINUX_CAPABILITY_U32S_3] = {
        {.effective = kept, .permitted = kept}};
    if (syscall(SYS_capset, &header, left) < 0 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0)
        return error_sys(err, errno, "cannot give up capabilities");
    return 0;
}

int privilege_drop_capabilities(struct error *err)
{
    return keep_only(0, err);
}

int privilege_drop(const char *name, uint32_t kept, struct error *err)
{
    const struct passwd *user = find_user(name, err);

    if (!user)
        return -1;
    uid_t uid = user->pw_uid;
    gid_t gid = user->pw_gid;

    if ((getuid() != uid || geteuid() != uid) &&
        (prctl(PR_SET_KEEPCAPS, kept != 0, 0, 0, 0) < 0 || initgroups(user->pw_name, gid) < 0 ||
         setresgid(gid, gid, gid) < 0 || setresuid(uid, uid, uid) < 0))
        return error_sys(err, errno, "cannot become user \"%s\"%s", name,
                         errno == EPERM ? " (start as root, or as that user)" : "");
    return uid == 0 ? 0 : keep_only(kept, err);
}
