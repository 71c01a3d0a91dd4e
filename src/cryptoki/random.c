#include "cryptoki/functions_3.h"
