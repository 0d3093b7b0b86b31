#include "peer/directory/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/message.h"

/* Nothing is synced: a killed process loses no commit, and what a power cut loses has expired by
 * the time the machine is back. */
static const char settings[] = "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
                               "PRAGMA cache_size = -131072; PRAGMA temp_store = MEMORY;"
                               "PRAGMA journal_size_limit = 16777216;";

struct state_file {
    const struct sql_schema *schema;
    const char *temporary_tables;
    char *path;
    pthread_mutex_t lock;
    struct sql db; /* closed while the file cannot be opened */
    int fd;        /* stays open, because closing it would release SQLite's lock */
    bool is_damaged;
};

static int finish(struct state_file *file, struct error *err)
{
    file->is_damaged |= sql_is_damaged(&file->db);
    return sql_finish(&file->db, file->path, err);
}

static void detach(struct state_file *file)
{
    sql_close(&file->db);
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
}

/* Changes nothing in a database that is some other program's. */
static int prepare(struct state_file *file, struct error *err)
{
    struct sql *db = &file->db;

    sql_open(db, file->path, "mode=rw", NULL);
    /* This spares each read its system calls, and keeps a second host out. */
    sql_script(db, "PRAGMA locking_mode = EXCLUSIVE");
    enum sql_content content = sql_identify(db, file->schema);
    if (content == SQL_FOREIGN)
        return error_set(err,
                         "%s is a database of something else; name another file in directory-store",
                         file->path);
    if (content == SQL_OLDER || content == SQL_NEWER)
        sql_note(db, SQLITE_NOTADB);
    sql_script(db, settings);
    if (content == SQL_EMPTY)
        sql_create(db, file->schema);
    sql_script(db, file->temporary_tables);
    return finish(file, err);
}

static int attach(struct state_file *file, struct error *err)
{
    struct stat status;

    file->is_damaged = false;
    file->fd = open(file->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file->fd < 0 || fstat(file->fd, &status) < 0)
        error_sys(err, errno, "cannot open %s", file->path);
    else if (!S_ISREG(status.st_mode))
        error_set(err, "%s is not a regular file", file->path);
    else if (prepare(file, err) == 0)
        return 0;
    detach(file);
    return -1;
}

/* A damaged file is set aside rather than deleted, in case it was named by mistake. */
static int start_afresh(struct state_file *file, struct error *err)
{
    char *aside = xasprintf("%s.damaged", file->path);

    /* A checkpoint on closing would write into whatever now has the file's name or contents. */
    sql_leave_untouched(&file->db);
    detach(file);
    int moved = sql_set_aside(file->path, aside);
    if (moved < 0)
        error_sys(err, errno, "%s is unusable, and cannot be set aside", file->path);
    else if (moved)
        message("%s is unusable; keeping it as %s and starting afresh", file->path, aside);
    else
        message("%s is gone; starting afresh", file->path);
    free(aside);
    return moved < 0 ? -1 : attach(file, err);
}

static bool is_intact(const struct state_file *file)
{
    static const char magic[] = "SQLite format 3";
    char head[sizeof magic];
    struct stat named, opened;

    return !file->is_damaged && stat(file->path, &named) == 0 && fstat(file->fd, &opened) == 0 &&
           named.st_ino == opened.st_ino && pread(file->fd, head, sizeof head, 0) == sizeof head &&
           memcmp(head, magic, sizeof magic) == 0;
}

int state_file_check(struct state_file *file, struct error *err)
{
    pthread_mutex_lock(&file->lock);
    int rc = file->db.database ? 0 : attach(file, err);
    if (file->db.database ? !is_intact(file) : file->is_damaged)
        rc = start_afresh(file, err);
    pthread_mutex_unlock(&file->lock);
    return rc;
}

struct state_file *state_file_open(const char *path, const struct sql_schema *schema,
                                   const char *temporary_tables, struct error *err)
{
    struct state_file *file = xcalloc(1, sizeof *file);

    file->schema = schema;
    file->temporary_tables = temporary_tables;
    file->path = xstrdup(path);
    pthread_mutex_init(&file->lock, NULL);
    if (state_file_check(file, err) == 0)
        return file;
    state_file_close(file);
    return NULL;
}

void state_file_close(struct state_file *file)
{
    detach(file);
    pthread_mutex_destroy(&file->lock);
    free(file->path);
    free(file);
}

struct sql *state_file_begin(struct state_file *file, bool transaction)
{
    pthread_mutex_lock(&file->lock);
    if (transaction)
        sql_ask(&file->db, "BEGIN");
    return &file->db;
}

int state_file_end(struct state_file *file, struct error *err)
{
    if (file->db.database && !sqlite3_get_autocommit(file->db.database))
        sql_ask(&file->db, "COMMIT");
    int rc = finish(file, err);
    pthread_mutex_unlock(&file->lock);
    return rc;
}
