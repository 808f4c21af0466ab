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

static inline column column_of(const isvd_faults *detector, int channel, size_t sensor) {
    size_t sensors = sensors_of(detector);
    const double *settings = detector->channel_settings + channel * ISVD_CHANNEL_SETTINGS * sensors;
    return (column){watch_of(detector, channel) + sensor, settings + sensor, sensors};
}

/* (9) */
static inline double limit_of(const isvd_channel *channel, column at) {
    double learned = channel->learned_margin * WATCH(PEAK);
    return most(SETTING(LIMIT), least(learned, channel->most_learned * SETTING(LIMIT)));
}

/* (12) A baseline gives way to a value that is known to be normal, once the average is there. */
static bool returns_to(const isvd_fault_tuning *tuning, column at, double normal) {
    double near = tuning->return_share * least(SETTING(LIMIT), fabs(normal - WATCH(BASELINE)));
    if (fabs(WATCH(AVERAGE) - normal) >= near) return false;
    WATCH(BASELINE) = normal;
    return true;
}

/* Returns how far from the baseline the earlier one lies, while that is normal too. */
static double earlier_offset(const isvd_fault_tuning *tuning, column at) {
    WATCH(RECALL)--;
    if (WATCH(AGE) >= 0 && returns_to(tuning, at, WATCH(EARLIER))) WATCH(RECALL) = 0;
    return WATCH(EARLIER) - WATCH(BASELINE);
}

/* (10) The baseline stands still, and the limit learns nothing. */
static void hold_signal(const isvd_fault_tuning *tuning, column at, double limit, double usual) {
    double size = fabs(WATCH(AVERAGE) - usual) - fabs(WATCH(BASELINE) - usual);
    WATCH(SIZE) = most(size, WATCH(AGE) > 0 ? WATCH(SIZE) : 0);
    double beyond = WATCH(DEVIATION) - tuning->farthest * limit;
    if (beyond > 0) WATCH(AVERAGE) -= copysign(beyond, WATCH(AVERAGE) - WATCH(BASELINE));
    WATCH(THIS_BLOCK) = WATCH(LAST_BLOCK) = 0;
    WATCH(AGE)++;
}

/* Returns the sensor's score. */
static double watch_sensor(const isvd_fault_tuning *tuning, const isvd_channel *channel, column at,
                           double feature, double usual, bool starts_anew) {
    double limit = limit_of(channel, at), age = WATCH(AGE);
    double threshold = age > 0 ? tuning->clear_share * limit : limit;
    if (isnan(feature)) { /* a signal stands, for want of news */
        if (age <= 0) return WATCH(DEVIATION) = 0;
        WATCH(AGE)++;
        return WATCH(DEVIATION) / threshold;
    }
    double weight = starts_anew && age <= 0 ? 1 : WATCH(WEIGHT);
    if (weight == 1) WATCH(BASELINE) = feature;
    WATCH(AVERAGE) += most(channel->rate, weight) * (feature - WATCH(AVERAGE));

    if (age > 0) returns_to(tuning, at, usual);
    double offset = WATCH(RECALL) > 0 ? earlier_offset(tuning, at) : 0;
    double away = WATCH(AVERAGE) - WATCH(BASELINE);
    double below = channel->feature < ISVD_FEATURE_NOISE ? least(offset, 0) - away : 0;
    double deviation = most(most(away - most(offset, 0), below), 0); /* (8) */
    if (weight > channel->rate) deviation = 0;                       /* too few steps to go by */
    double score = deviation / threshold;
    WATCH(DEVIATION) = deviation;
    if (age < 0) {
        WATCH(PEAK) = most(WATCH(PEAK), deviation);
        WATCH(AGE)++;
        score = 0;
    } else if (score > 1) {
        hold_signal(tuning, at, limit, usual);
        return score;
    } else {
        WATCH(AGE) = 0;
    }
    WATCH(THIS_BLOCK) = most(WATCH(THIS_BLOCK), deviation);
    if (weight > channel->baseline_rate) {
        WATCH(BASELINE) += weight * (feature - WATCH(BASELINE));
        WATCH(WEIGHT) = 1 / (round(1 / weight) + 1);
    } else {
        WATCH(BASELINE) += channel->baseline_rate * away;
        WATCH(WEIGHT) = 0;
    }
    return score;
}

static inline void end_block(column at, double fading) {
    if (WATCH(AGE) > 0) return;
    WATCH(PEAK) = most(fading * WATCH(PEAK), WATCH(LAST_BLOCK));
    WATCH(LAST_BLOCK) = WATCH(THIS_BLOCK);
    WATCH(THIS_BLOCK) = 0;
}

double isvd_watch(const isvd_faults *detector, int number, double *scores) {
    const isvd_fault_tuning *tuning = &detector->tuning;
    const isvd_channel *channel = &detector->channels[number];
    const double *usual = sensor_setting(detector, ISVD_SENSOR_USUAL + (int)channel->feature);
    double blocks = detector->memory[ISVD_TOTAL_STEPS] / channel->block_steps;
    column at = column_of(detector, number, 0);
    isvd_quiet_step step = {
        .channel = *channel,
        .features = recent(detector, ISVD_RECENT_FEATURES + (int)channel->feature),
        .gaps = recent(detector, ISVD_RECENT_GAPS + (int)channel->feature % 2),
        .limits = &SETTING(LIMIT),
        .watch = at.watch,
        .stride = at.stride,
        .longest_gap = channel->restarts ? tuning->longest_gap : INFINITY,
        .fading = 1 - tuning->fade_rate * channel->block_steps,
        .ends_block = blocks == floor(blocks),
    };
    double highest =
        isvd_kernels_for(detector->kernels)->watch_quiet(&step, (int)at.stride, scores);
    if (highest < INFINITY) return highest;
    highest = 0;
    for (size_t i = 0; i < at.stride; i++, at.watch++, at.settings++) {
        if (scores[i] < 0) {
            bool starts_anew = step.gaps[i] >= step.longest_gap;
            scores[i] = watch_sensor(tuning, channel, at, step.features[i], usual[i], starts_anew);
            if (step.ends_block) end_block(at, step.fading);
        }
        highest = most(scores[i], highest);
    }
    return highest;
}

/* (11) */
static void become_normal(const isvd_fault_tuning *tuning, column at) {
    if (WATCH(RECALL) <= 0) WATCH(EARLIER) = WATCH(BASELINE);
    WATCH(RECALL) = tuning->recall_steps;
    WATCH(AGE) = -tuning->settling_steps;
    WATCH(WEIGHT) = 1;
}

/* A change leaves traces near the limits of other channels, which would signal by chance later. */
static void take_along(const isvd_faults *detector, double lasted) {
    const isvd_fault_tuning *tuning = &detector->tuning;
    const double *normal_after = sensor_setting(detector, ISVD_SENSOR_NORMAL_AFTER);
    for (int number = 0; number < detector->channel_count; number++) {
        const isvd_channel *channel = &detector->channels[number];
        for (size_t i = 0; i < sensors_of(detector); i++) {
            column at = column_of(detector, number, i);
            double share = WATCH(DEVIATION) / limit_of(channel, at);
            bool stays = WATCH(AGE) > 0 || (WATCH(AGE) == 0 && !channel->restarts);
            if (stays && normal_after[i] <= lasted && share > tuning->least_taken_along &&
                share < tuning->most_taken_along)
                become_normal(tuning, at);
        }
    }
}

void isvd_accept_lasting_changes(const isvd_faults *detector) {
    const double *normal_after = sensor_setting(detector, ISVD_SENSOR_NORMAL_AFTER);
    double lasted = 0;
    for (int number = 0; number < detector->channel_count; number++) {
        for (size_t i = 0; i < sensors_of(detector); i++) {
            column at = column_of(detector, number, i);
            if (WATCH(AGE) <= 0) continue;
            bool is_large = WATCH(SIZE) >= SETTING(LARGE);
            if (WATCH(AGE) < (is_large ? normal_after[i] : detector->tuning.brief_steps)) continue;
            lasted = most(lasted, WATCH(AGE));
            become_normal(&detector->tuning, at);
        }
    }
    if (lasted > 0) take_along(detector, lasted);
}
