/* (7) to (12): a feature's average against its baseline, and the life of a signal. */
#include <math.h>

#include "faults/stages.h"

/* One sensor's column of a channel's tables. */
typedef struct {
    double *watch;
    const double *settings;
    size_t stride;
} column;

#define WATCH(name) (at.watch[ISVD_WATCH_##name * at.stride])
#define SETTING(name) (at.settings[ISVD_CHANNEL_##name * at.stride])

/* (12) Returns how far from the baseline the earlier one lies, while that is normal too. */
static double earlier_offset(column at) {
    double offset = WATCH(EARLIER) - WATCH(BASELINE);
    double near = least(SETTING(LIMIT), fabs(offset)) / 2;
    WATCH(RECALL)--;
    if (WATCH(AGE) < 0 || fabs(WATCH(AVERAGE) - WATCH(EARLIER)) >= near) return offset;
    WATCH(BASELINE) = WATCH(EARLIER); /* the sensor has returned after all */
    WATCH(RECALL) = 0;
    return 0;
}

/* (10) and (11): the baseline stands still, and the limit learns nothing. */
static void hold_signal(const isvd_fault_tuning *tuning, column at, double limit) {
    double deviation = WATCH(DEVIATION), beyond = deviation - tuning->farthest * limit;
    if (beyond > 0) WATCH(AVERAGE) -= copysign(beyond, WATCH(AVERAGE) - WATCH(BASELINE));
    WATCH(LARGEST) = WATCH(AGE) > 0 ? most(WATCH(LARGEST), deviation) : deviation;
    WATCH(THIS_BLOCK) = WATCH(LAST_BLOCK) = 0;
    WATCH(AGE)++;
}

static bool has_lasted(const isvd_fault_tuning *tuning, column at) {
    bool is_large = WATCH(LARGEST) > SETTING(LARGE);
    return WATCH(AGE) >= (is_large ? SETTING(NORMAL_AFTER) : tuning->brief_steps);
}

static void become_normal(const isvd_fault_tuning *tuning, column at) {
    if (WATCH(RECALL) == 0) WATCH(EARLIER) = WATCH(BASELINE);
    WATCH(RECALL) = tuning->recall_steps;
    WATCH(AGE) = -tuning->settling_steps;
    WATCH(WEIGHT) = 1;
}

/* Returns the sensor's score. */
static inline double watch_sensor(const isvd_fault_tuning *tuning, const isvd_channel *channel,
                                  column at, double feature, bool after_gap) {
    double limit = most(SETTING(LIMIT), channel->learned_margin * WATCH(LEARNED));
    if (WATCH(AGE) > 0 && has_lasted(tuning, at)) become_normal(tuning, at);
    double threshold = WATCH(AGE) > 0 ? tuning->clear_share * limit : limit;
    if (isnan(feature)) { /* a signal stands, for want of news */
        if (WATCH(AGE) <= 0) return WATCH(DEVIATION) = 0;
        WATCH(AGE)++;
        return WATCH(DEVIATION) / threshold;
    }
    double weight = after_gap && WATCH(AGE) <= 0 ? 1 : WATCH(WEIGHT);
    if (weight == 1) WATCH(BASELINE) = feature;
    WATCH(AVERAGE) += most(channel->rate, weight) * (feature - WATCH(AVERAGE));

    double offset = WATCH(RECALL) > 0 ? earlier_offset(at) : 0;
    double away = WATCH(AVERAGE) - WATCH(BASELINE);
    double below = channel->feature < ISVD_FEATURE_NOISE ? least(offset, 0) - away : 0;
    double deviation = WATCH(DEVIATION) = most(most(away - most(offset, 0), below), 0);

    double score = deviation / threshold;
    if (WATCH(AGE) < 0) {
        WATCH(LEARNED) = most(WATCH(LEARNED), deviation);
        WATCH(AGE)++;
        score = 0;
    } else if (score > 1) {
        hold_signal(tuning, at, limit);
        return score;
    } else {
        WATCH(AGE) = 0;
    }
    WATCH(THIS_BLOCK) = most(WATCH(THIS_BLOCK), deviation);
    if (weight > channel->baseline_rate) {
        WATCH(BASELINE) += weight * (feature - WATCH(BASELINE));
        WATCH(WEIGHT) = weight / (1 + weight);
    } else {
        WATCH(BASELINE) += channel->baseline_rate * away;
        WATCH(WEIGHT) = 0;
    }
    return score;
}

/* (9) */
static void end_block(column at, double fading) {
    if (WATCH(AGE) > 0) return;
    WATCH(LEARNED) = most(fading * WATCH(LEARNED), WATCH(LAST_BLOCK));
    WATCH(LAST_BLOCK) = WATCH(THIS_BLOCK);
    WATCH(THIS_BLOCK) = 0;
}

double isvd_watch_channel(const isvd_faults *detector, int number, size_t *sensor) {
    size_t sensors = sensors_of(detector);
    const isvd_fault_tuning tuning = detector->tuning;
    const isvd_channel channel = detector->channels[number];
    const double *settings = detector->channel_settings + number * ISVD_CHANNEL_SETTINGS * sensors;
    const double *features = recent(detector, ISVD_RECENT_FEATURES + (int)channel.feature);
    const double *gaps = recent(detector, ISVD_RECENT_GAPS + (int)channel.feature % 2);
    double *watch = recent(detector, ISVD_RECENT + number * ISVD_WATCH), highest = 0;
    double longest_gap = channel.is_level ? INFINITY : tuning.longest_gap;
    *sensor = 0;
    for (size_t i = 0; i < sensors; i++) {
        column at = {watch + i, settings + i, sensors};
        double score = watch_sensor(&tuning, &channel, at, features[i], gaps[i] >= longest_gap);
        if (score > highest) highest = score, *sensor = i;
    }
    if (fmod(detector->memory[ISVD_TOTAL_STEPS], channel.block_steps) == 0) {
        double fading = 1 - tuning.relax_rate * channel.block_steps;
        for (size_t i = 0; i < sensors; i++)
            end_block((column){watch + i, settings + i, sensors}, fading);
    }
    return highest;
}
