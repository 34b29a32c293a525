/*
 * Usage: send OBJECT JOB PACKETS. Runs a generator of frames.c that shares nothing with another core's. All that a
 * burst causes runs before the next. Prints the nanoseconds for each packet, and when it began and ended.
 */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "job.h"

static double seconds(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

int main(int count, char **words)
{
	struct job job;
	FILE *file = count == 4 ? fopen(words[2], "rb") : NULL;
	struct bpf_object *object = file ? bpf_object__open(words[1]) : NULL;

	if (!object || fread(&job, sizeof(job), 1, file) != 1 || bpf_object__load(object))
		err(1, "cannot load the generator or its job");
	/* Each run meets other subscribers, whom no cache has kept from the last. */
	job.cursor = (__u64)(seconds(CLOCK_MONOTONIC) * 1e6) % job.subscribers;
	bpf_map_update_elem(bpf_object__find_map_fd_by_name(object, "jobs"), &(__u32){ 0 }, &job, BPF_ANY);

	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = job.frame, .data_size_in = job.length, .repeat = atoi(words[3]) / BURST);
	double start = seconds(CLOCK_MONOTONIC);

	if (bpf_prog_test_run_opts(bpf_program__fd(bpf_object__find_program_by_name(object, "generate")), &run))
		err(1, "cannot run the generator");
	printf("%f %f %f\n", (double)run.duration / BURST, start, seconds(CLOCK_MONOTONIC));
}
