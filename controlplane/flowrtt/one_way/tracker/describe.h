/* The features that the networks judge by. interface.h names them.
 *
 * The weights depend on what each feature means. A weights file is refused if the names differ, so
 * rename a feature when you change its meaning, and fit the weights again.
 */
#pragma once
#include "scene.h"

void describe_candidate(const struct scene *scene, const struct suggestion *found,
                        struct candidate *candidate);
void describe_flow_features(const struct scene *scene, struct reading *reading);
