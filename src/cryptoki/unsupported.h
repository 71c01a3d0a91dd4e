/* For the function tables: a refusal in each shape that they need. */
#pragma once

#include "cryptoki/functions_3.h"

message_init_fn no_message_init;
message_final_fn no_message_final;
cipher_message_fn no_cipher_message;
cipher_begin_fn no_cipher_begin;
cipher_next_fn no_cipher_next;
signature_begin_fn no_signature_begin;
sign_message_fn no_sign_message;
verify_message_fn no_verify_message;
verify_signature_init_fn no_verify_signature_init;
verify_signature_fn no_verify_signature;
validation_flags_fn no_validation_flags;
async_complete_fn no_async_complete;
async_get_id_fn no_async_get_id;
async_join_fn no_async_join;
wrap_authenticated_fn no_wrap_authenticated;
unwrap_authenticated_fn no_unwrap_authenticated;
