/* Learning over D-Bus that the screen locks or the machine is about to sleep. */
#pragma once

/*
 * Calls `lock` at each such moment, and holds a suspend back until it returns. This itself returns
 * once the descriptor `stop` can be read, or when there is no bus left to watch.
 */
void desktop_watch(void (*lock)(void), int stop);
