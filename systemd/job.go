package systemd

import (
	"context"
	"fmt"
	"slices"
	"time"

	manager "github.com/coreos/go-systemd/v22/dbus"

	"github.com/regent/regent/internal/sys/unitproxy"
)

const (
	// lookEvery is how often a job that has not ended is looked after.
	lookEvery = 50 * time.Millisecond
	// answerPatience is D-Bus's usual limit for the answer to a call.
	answerPatience = 25 * time.Second
	// withdrawPatience is short, because a handover is waiting.
	withdrawPatience = time.Second
)

// job is a start or a stop that systemd has accepted.
type job struct {
	conn       *manager.Conn
	id         uint32
	verb, unit string
	result     chan string
}

type enqueueFunc func(conn *manager.Conn, ctx context.Context, name, mode string, result chan<- string) (int, error)

func (u *Units) enqueue(ctx context.Context, verb, name string, call enqueueFunc) (*job, error) {
	conn, err := u.connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot %s %s: %w", verb, name, err)
	}
	if verb == "start" {
		// A start that is abandoned while polkit considers it could be granted
		// after the stop that follows, so its answer is always awaited.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), answerPatience)
		defer cancel()
	}
	// Buffered, because the connection delivers the result even after we gave up.
	result := make(chan string, 1)
	id, err := call(conn, ctx, name, "replace", result)
	if err != nil {
		return nil, fmt.Errorf("cannot %s %s: %w", verb, name, err)
	}
	return &job{conn: conn, id: uint32(id), verb: verb, unit: name, result: result}, nil
}

// await waits for the job to end, and calls meanwhile at intervals until then.
func (j *job) await(ctx context.Context, meanwhile func()) error {
	for look := time.Tick(lookEvery); ; {
		select {
		case outcome := <-j.result:
			if outcome != "done" {
				return fmt.Errorf("cannot %s %s: the job ended as %q; see journalctl -u %s", j.verb, j.unit, outcome, j.unit)
			}
			return nil
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting for %s to %s: %w", j.unit, j.verb, ctx.Err())
		case <-look:
			if !j.conn.Connected() {
				return fmt.Errorf("cannot %s %s: the system bus went away", j.verb, j.unit)
			}
			meanwhile()
		}
	}
}

// waitsForCaller tells whether the job is queued while the caller's own unit
// is being stopped or restarted. Units stop in the reverse of their start
// order, so each of the two may then be waiting for the other.
func (j *job) waitsForCaller(ctx context.Context) bool {
	jobs, err := j.conn.ListJobsContext(ctx)
	if err != nil || !slices.ContainsFunc(jobs, func(s manager.JobStatus) bool { return s.Id == j.id && s.Status == "waiting" }) {
		return false
	}
	own, err := j.conn.GetUnitNameByPID(ctx, unitproxy.Client(ctx)) // 0 is this process
	return err == nil && slices.ContainsFunc(jobs, func(s manager.JobStatus) bool {
		return s.Unit == own && (s.JobType == "stop" || s.JobType == "restart")
	})
}

// skipQueue lets a stop run without waiting for other jobs. systemd merges the
// request into the queued job, so the stops of dependent units stay queued.
func (j *job) skipQueue(ctx context.Context) {
	_, _ = j.conn.StopUnitContext(ctx, j.unit, "ignore-dependencies", nil) // The job's own result decides.
}

// withdraw cancels the job after ctx has ended.
func (j *job) withdraw(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawPatience)
	defer cancel()
	_ = j.conn.CancelJob(ctx, j.id) // It may have ended, and a stop replaces it anyway.
}
