package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// logLines is how much of each box's log goes with a failure, or with Plan.Logs.
const logLines = 60

// arena is a contender's lab. It is used for many runs, because making and removing namespaces keeps the
// kernel's network lock busy for a long time after.
type arena struct {
	*lab.Lab
	contender *contender
	storm     *storm // nil unless the contender is stormy
	relay     *relay // nil unless the floor is running
	// program is the regent binary that it runs, if any.
	program string
	// earlierEchoes is each supervisor's count of answered pings when its agent was started.
	earlierEchoes map[*lab.Box]int
}

func newArena(c *contender, plan Plan, lateCables bool) (*arena, error) {
	options := c.options
	options.LateCables, options.Settings = lateCables, append(slices.Clone(options.Settings), plan.Settings)
	program, err := plan.program(c)
	if err != nil {
		return nil, err
	}
	l, err := lab.New(options)
	if err != nil {
		return nil, err
	}
	a := &arena{Lab: l, contender: c, program: program, earlierEchoes: map[*lab.Box]int{}}
	for _, box := range l.Members() {
		box.Program = program
	}
	if c.stormy {
		// With its higher id, b is active after every fresh start.
		if a.storm, err = newStorm(l.B.Namespace, stormInterfaces); err != nil {
			return nil, errors.Join(err, l.Close())
		}
	}
	return a, nil
}

// reset undoes every fault, and leaves the boxes as they were made.
func (a *arena) reset() error {
	errs := []error{a.relay.close()}
	a.relay = nil
	for _, box := range a.Members() {
		errs = append(errs, box.KillAll(), box.RemoveVirtual(), box.Wipe())
	}
	for _, box := range a.Members() {
		errs = append(errs, box.Plug(lab.Service), box.Plug(lab.Heartbeat), box.ClearLog())
	}
	return errors.Join(append(errs, a.Restore(), a.ForgetNeighbours(), a.Watcher.Forget())...)
}

// suffer causes the fault. The floor has no process to signal.
func (a *arena) suffer(f *fault, active *lab.Box) error {
	if f == cleanStop && a.relay != nil {
		return raise(a.relay.stop)
	}
	return f.cause(active)
}

// ownCopies gives each box a regent binary of its own. Real boxes share no pages either.
func (a *arena) ownCopies() error {
	if !a.contender.isRegent() {
		return nil
	}
	program, err := os.ReadFile(a.program)
	if err != nil {
		return err
	}
	for _, box := range a.Members() {
		box.Program = filepath.Join(box.Dir, "regent")
		if err := install(box.Program, program); err != nil {
			return err
		}
	}
	return nil
}

// install leaves the program on disk and out of the page cache, as a boot does. Freshly written pages
// are mapped in larger pieces than those that are read on demand.
func install(path string, program []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o700)
	if err != nil {
		return err
	}
	_, err = file.Write(program)
	return errors.Join(err, file.Sync(), unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close())
}

func (a *arena) waitSettled(m *machine) (active *lab.Box, err error) {
	err = lab.Wait(a.contender.name+" to settle", func() error {
		return m.alone(func() (err error) {
			active, err = a.contender.daemon.settled(a)
			return err
		})
	})
	return active, err
}

// withRunning starts the contenders side by side, each in an arena, and calls watch when all have settled.
// One that does not start is left out, and is an error at the end.
func (b *bench) withRunning(part Part, entrants []*contender, watch func([]*arena) error) (err error) {
	b.say("%s: starting %v", part, entrants)
	var arenas, running []*arena
	defer func() {
		for _, a := range arenas {
			err = errors.Join(err, a.Close())
		}
	}()
	for _, c := range entrants {
		a, err := newArena(c, b.plan, false)
		if err != nil {
			return err
		}
		arenas = append(arenas, a)
		if err := a.ownCopies(); err != nil {
			return err
		}
	}
	for _, a := range arenas {
		startErr := a.contender.daemon.launch(a)
		if startErr == nil {
			_, startErr = a.waitSettled(&machine{})
		}
		if startErr == nil {
			running = append(running, a)
			continue
		}
		b.say("%s: %s FAILED: %v\n%s", part, a.contender, startErr, a.Logs(logLines))
		b.results.absent = append(b.results.absent, entry{part, a.contender})
		err = errors.Join(err, fmt.Errorf("%s, %s: it did not start", a.contender, part), a.reset())
	}
	if len(running) == 0 {
		return err
	}
	return errors.Join(err, watch(running))
}
