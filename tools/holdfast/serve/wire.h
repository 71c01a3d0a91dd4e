/* The messages of the SSH agent protocol (RFC 9987), and how they cross a Unix socket. */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "base/ssh_wire.h"

enum message_type {
    SSH_AGENT_FAILURE = 5,
    SSH_AGENT_SUCCESS = 6,
    SSH_AGENTC_REQUEST_IDENTITIES = 11,
    SSH_AGENT_IDENTITIES_ANSWER = 12,
    SSH_AGENTC_SIGN_REQUEST = 13,
    SSH_AGENT_SIGN_RESPONSE = 14,
    SSH_AGENTC_ADD_IDENTITY = 17,
    SSH_AGENTC_REMOVE_IDENTITY = 18,
    SSH_AGENTC_REMOVE_ALL_IDENTITIES = 19,
    SSH_AGENTC_ADD_SMARTCARD_KEY = 20,
    SSH_AGENTC_REMOVE_SMARTCARD_KEY = 21,
    SSH_AGENTC_LOCK = 22,
    SSH_AGENTC_UNLOCK = 23,
    SSH_AGENTC_ADD_ID_CONSTRAINED = 25,
    SSH_AGENTC_ADD_SMARTCARD_KEY_CONSTRAINED = 26,
    SSH_AGENTC_EXTENSION = 27,
    SSH_AGENT_EXTENSION_FAILURE = 28,
    SSH_AGENT_EXTENSION_RESPONSE = 29,
};

enum {
    MAX_MESSAGE_SIZE = 256 * 1024,
    MESSAGE_SECONDS = 5, /* from a message's first byte to its last */
    FOREVER = -1,
};

/* A file descriptor that is closed at the end of the scope, unless it is negative. */
#define DESCRIPTOR CLEANUP(descriptor_close) int
void descriptor_close(int *descriptor);

/* Replaces `out` with a message's type and then these strings; see PARTS. */
MUST_USE CK_RV message_make(struct bytes *out, uint8_t type, const struct view *strings,
                            size_t length);

/*
 * Waits for a message to start, for some milliseconds or FOREVER. It gives up at once if the peer
 * of `client`, which may be -1, hangs up.
 */
bool message_await(int socket, int client, int milliseconds);

/* Replaces `out` with a message, which is never empty. After a failure, close the socket. */
MUST_USE CK_RV message_receive(int socket, struct bytes *out);
MUST_USE CK_RV message_send(int socket, struct view message);

MUST_USE CK_RV socket_address(const char *path, struct sockaddr_un *out);
/* If no connection is made, errno says why. */
MUST_USE CK_RV socket_connect(const char *path, int *out);

/* False unless the peer runs as this user or as root. */
bool socket_peer_is_trusted(int socket, struct ucred *peer);
