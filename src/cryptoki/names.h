/* People write these into URIs and configuration files, so they never change. */
#pragma once

#define MANUFACTURER_NAME "Holdfast"
#define LIBRARY_NAME "Holdfast TPM 2.0 provider"
#define MODEL_NAME "TPM 2.0"
#define SLOT_NAME "Holdfast slot %lu"
