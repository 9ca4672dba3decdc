package fence

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// Config configures [Devices].
type Config struct {
	Devices []Device
	// Heard reports whether a supervisor is sending heartbeats.
	Heard  func(supervisor string) bool
	Logger *slog.Logger
}

// Devices has the fence devices of the other supervisors, and asks each for its
// status now and then. Its methods are safe for concurrent use, and only Run blocks.
type Devices struct {
	heard   func(string) bool
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	entries []*entry
}

// An entry is a device with what is known of it. The lock of Devices guards it.
type entry struct {
	Device
	stopWatching context.CancelFunc
	stopAsking   context.CancelFunc // ends the question under way; never nil
	fencing      bool
	// What went wrong with the last question and the last fence; empty if nothing.
	statusProblem, fenceProblem string
}

// New starts to ask the devices. Run ends that.
func New(cfg Config) *Devices {
	d := &Devices{heard: cfg.Heard, log: cfg.Logger.With("event", "fence")}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	d.Reconfigure(cfg.Devices)
	return d
}

// Run waits for ctx to end, then ends every fence agent, and returns nil.
func (d *Devices) Run(ctx context.Context) error {
	<-ctx.Done()
	d.mu.Lock()
	d.cancel()
	d.mu.Unlock()
	d.running.Wait()
	return nil
}

// Reconfigure replaces the devices, and asks each at once: an operator who has
// mended one wants to know. A problem stands until then, and a fence goes on.
func (d *Devices) Reconfigure(devices []Device) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range d.entries {
		e.stopWatching()
	}
	entries := make([]*entry, len(devices))
	for i, device := range devices {
		e := d.entry(device.Supervisor)
		if e == nil {
			e = &entry{stopAsking: func() {}}
		}
		ctx, cancel := context.WithCancel(d.ctx)
		e.Device, e.stopWatching, entries[i] = device, cancel, e
		if ctx.Err() == nil {
			d.running.Go(func() { d.watch(ctx, e, device) })
		}
	}
	d.entries = entries
}

func (d *Devices) entry(supervisor string) *entry {
	for _, e := range d.entries {
		if e.Supervisor == supervisor {
			return e
		}
	}
	return nil
}

// Fence switches a supervisor off, and calls done with nil once that is
// confirmed, or else with an error. It calls done from any goroutine.
func (d *Devices) Fence(ctx context.Context, supervisor, reason string, done func(error)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.entry(supervisor)
	if e == nil || d.ctx.Err() != nil {
		go done(fmt.Errorf("no fence device of %s is in use", supervisor))
		return
	}
	e.fencing = true
	e.stopAsking() // Many devices admit one session at a time.
	device, again := e.Device, e.fenceProblem != ""
	d.running.Go(func() {
		if !again {
			d.log.Warn(fmt.Sprintf("Fencing %s with %s: %s.", supervisor, device.Agent, reason), "peer", supervisor)
		}
		began := time.Now()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(d.ctx, cancel)()
		err := device.SwitchOff(ctx)
		d.fenced(ctx, e, err, time.Since(began))
		done(err)
	})
}

func (d *Devices) fenced(ctx context.Context, e *entry, err error, took time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e.fencing = false
	if err == nil {
		e.statusProblem, e.fenceProblem = "", ""
		d.log.Info(fmt.Sprintf("%s is confirmed off, after %s. It stays off until you switch it on.", e.Supervisor, took.Round(time.Millisecond)), "peer", e.Supervisor)
	} else if problem := fmt.Sprintf("fencing %s failed: %v", e.Supervisor, err); problem != e.fenceProblem && ctx.Err() == nil {
		e.fenceProblem = problem
		d.log.Error(problem, "peer", e.Supervisor)
	}
}

func (d *Devices) watch(ctx context.Context, e *entry, device Device) {
	for ctx.Err() == nil {
		d.ask(ctx, e, device)
		select {
		case <-ctx.Done():
		case <-time.After(device.Interval):
		}
	}
}

// ask asks a device for its status, unless it is busy with a fence.
func (d *Devices) ask(ctx context.Context, e *entry, device Device) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	d.mu.Lock()
	if e.fencing {
		cancel()
	} else if ctx.Err() == nil {
		e.stopAsking = cancel
	}
	d.mu.Unlock()

	power, err := device.Status(ctx)
	heard := d.heard(device.Supervisor)

	d.mu.Lock()
	defer d.mu.Unlock()
	if ctx.Err() != nil {
		return
	}
	if heard {
		e.fenceProblem = "" // It is back, so that fence is no longer tried.
	}
	switch problem := judge(device.Supervisor, power, err, heard); problem {
	case e.statusProblem:
	case "":
		e.statusProblem = ""
		d.log.Info(fmt.Sprintf("The fence device of %s works again.", device.Supervisor), "peer", device.Supervisor)
	default:
		e.statusProblem = problem
		d.log.Warn(problem, "peer", device.Supervisor)
	}
}

// judge returns the problem that an answer shows, or "".
func judge(supervisor string, power Power, err error, heard bool) string {
	switch {
	case err != nil:
		return fmt.Sprintf("the fence device of %s gives no status, so %[1]s could not be fenced: %v; check the device, and the address and password in its parameters", supervisor, err)
	case power == Off && heard:
		// A fence would "succeed" at once, and leave the supervisor running.
		return fmt.Sprintf("the fence device of %s says that the power is off, but %[1]s is running; check that its parameters name this box and no other", supervisor)
	}
	return ""
}

// Problems returns a sentence for each device that could not fence, or did not.
func (d *Devices) Problems() (problems []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range d.entries {
		if e.fenceProblem != "" {
			problems = append(problems, e.fenceProblem)
		} else if e.statusProblem != "" {
			problems = append(problems, e.statusProblem)
		}
	}
	return problems
}
