/* C_Login(CKU_USER) in one of OpenSSH's programs, which can concern every slot. */
#pragma once

#include "login/openssh_pin.h"
#include "token/slots.h"

MUST_USE CK_RV deferred_login(struct slots *slots, struct slot *slot, struct view pin);
