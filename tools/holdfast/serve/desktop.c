#include "serve/desktop.h"

#include <fcntl.h>
#include <poll.h>
#include <systemd/sd-bus.h>
#include <unistd.h>

#include "cli/output.h"
#include "serve/wire.h"

#define LOGIND "org.freedesktop.login1"
#define MANAGER_PATH "/org/freedesktop/login1"
#define MANAGER LOGIND ".Manager"
#define SESSION LOGIND ".Session"

enum {
    CALL_MICROSECONDS = 3 * 1000 * 1000
};

struct desktop {
    void (*lock)(void);
    int inhibitor; /* while it is open, logind delays a suspend */
};

static void inhibit(sd_bus *bus, struct desktop *desktop)
{
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    int borrowed = -1;
    descriptor_close(&desktop->inhibitor);
    if (sd_bus_call_method(bus, LOGIND, MANAGER_PATH, MANAGER, "Inhibit", NULL, &reply, "ssss",
                           "sleep", "Holdfast", "Locking the SSH keys", "delay") >= 0 &&
        sd_bus_message_read(reply, "h", &borrowed) > 0)
        desktop->inhibitor = fcntl(borrowed, F_DUPFD_CLOEXEC, 0);
}

/* It locks on waking too, in case the machine slept before the first signal was dealt with. */
static int on_sleep(sd_bus_message *signal, void *context, UNUSED sd_bus_error *error)
{
    struct desktop *desktop = context;
    int is_starting = 0;
    desktop->lock();
    if (sd_bus_message_read(signal, "b", &is_starting) > 0 && is_starting)
        descriptor_close(&desktop->inhibitor);
    else
        inhibit(sd_bus_message_get_bus(signal), desktop);
    return 0;
}

/* If logind does not say whose session it is, locking is the safer mistake. */
static int on_session_lock(sd_bus_message *signal, void *context, UNUSED sd_bus_error *error)
{
    CLEANUP(sd_bus_message_unrefp) sd_bus_message *reply = NULL;
    uint32_t user = 0;
    if (sd_bus_get_property(sd_bus_message_get_bus(signal), LOGIND, sd_bus_message_get_path(signal),
                            SESSION, "User", NULL, &reply, "(uo)") < 0 ||
        sd_bus_message_read(reply, "(uo)", &user, NULL) <= 0 || user == geteuid())
        ((struct desktop *)context)->lock();
    return 0;
}

static int on_session_change(sd_bus_message *signal, void *context, sd_bus_error *error)
{
    if (sd_bus_message_skip(signal, "s") < 0 ||
        sd_bus_message_enter_container(signal, 'a', "{sv}") <= 0)
        return 0;
    const char *name = NULL;
    int is_locked = 0;
    while (sd_bus_message_enter_container(signal, 'e', "sv") > 0 &&
           sd_bus_message_read(signal, "s", &name) > 0) {
        if (strcmp(name, "LockedHint") == 0)
            return sd_bus_message_read(signal, "v", "b", &is_locked) > 0 && is_locked
                       ? on_session_lock(signal, context, error)
                       : 0;
        if (sd_bus_message_skip(signal, "v") < 0 || sd_bus_message_exit_container(signal) < 0)
            break;
    }
    return 0;
}

/* Each desktop has its own interface, such as org.gnome.ScreenSaver or org.xfce.ScreenSaver. */
static int on_screen_saver(sd_bus_message *signal, void *context, UNUSED sd_bus_error *error)
{
    int is_active = 0;
    if (strstr(sd_bus_message_get_interface(signal), ".ScreenSaver") &&
        sd_bus_message_read(signal, "b", &is_active) > 0 && is_active)
        ((struct desktop *)context)->lock();
    return 0;
}

static bool watch_logind(sd_bus **bus, struct desktop *desktop)
{
    if (sd_bus_open_system(bus) < 0 ||
        sd_bus_set_method_call_timeout(*bus, CALL_MICROSECONDS) < 0 ||
        sd_bus_match_signal(*bus, NULL, LOGIND, NULL, SESSION, "Lock", on_session_lock, desktop) <
            0 ||
        sd_bus_add_match(*bus, NULL,
                         "type='signal',sender='" LOGIND "',member='PropertiesChanged',"
                         "arg0='" SESSION "'",
                         on_session_change, desktop) < 0 ||
        sd_bus_match_signal(*bus, NULL, LOGIND, MANAGER_PATH, MANAGER, "PrepareForSleep", on_sleep,
                            desktop) < 0)
        return false;
    inhibit(*bus, desktop);
    return true;
}

static bool watch_screen_savers(sd_bus **bus, struct desktop *desktop)
{
    return sd_bus_open_user(bus) >= 0 &&
           sd_bus_set_method_call_timeout(*bus, CALL_MICROSECONDS) >= 0 &&
           sd_bus_match_signal(*bus, NULL, NULL, NULL, NULL, "ActiveChanged", on_screen_saver,
                               desktop) >= 0;
}

/* Deals with all that has come, and gives what to wait for next. A bus that fails is closed. */
static struct pollfd process(sd_bus **bus, bool works, const char *loss)
{
    int progress = works && *bus ? 1 : -1;
    while (progress > 0)
        progress = sd_bus_process(*bus, NULL);
    if (progress == 0)
        return (struct pollfd){.fd = sd_bus_get_fd(*bus), .events = (short)sd_bus_get_events(*bus)};
    if (*bus || !works)
        say("holdfast: %s", loss);
    *bus = sd_bus_close_unref(*bus);
    return (struct pollfd){.fd = -1};
}

void desktop_watch(void (*lock)(void), int stop)
{
    struct desktop desktop = {lock, -1};
    CLEANUP(sd_bus_close_unrefp) sd_bus *system = NULL;
    CLEANUP(sd_bus_close_unrefp) sd_bus *session = NULL;
    bool system_works = watch_logind(&system, &desktop);
    bool session_works = watch_screen_savers(&session, &desktop);
    for (;; system_works = session_works = true) {
        struct pollfd wanted[] = {
            {.fd = stop, .events = POLLIN},
            process(&system, system_works, "there is no system bus, so a suspend will not lock"),
            process(&session, session_works,
                    "there is no session bus, so a screen saver may not lock"),
        };
        if ((!system && !session) || poll(wanted, LENGTH(wanted), FOREVER) < 0 || wanted[0].revents)
            break;
    }
    descriptor_close(&desktop.inhibitor);
}
