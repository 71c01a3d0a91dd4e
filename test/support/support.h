/* Everything in this folder. fixture.h shows what a test looks like. */
#pragma once

#include "support/assertions.h"
#include "support/fixture.h"
#include "support/keys.h"
#include "support/reference.h"
#include "support/scratch.h"
#include "support/simulator.h"
#include "support/templates.h"
