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
}

func newArena(c *contender, plan Plan, lateCables bool) (*arena, error) {
	options := c.options
	options.LateCables, options.Settings = lateCables, append(slices.Clone(options.Settings), plan.Settings)
	l, err := lab.New(options)
	if err != nil {
		return nil, err
	}
	a := &arena{Lab: l, contender: c}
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
	var errs []error
	for _, box := range a.Members() {
		errs = append(errs, box.KillAll(), box.RemoveVirtual(), box.Wipe())
	}
	for _, box := range a.Members() {
		errs = append(errs, box.Plug(lab.Service), box.ClearLog())
	}
	return errors.Join(append(errs, a.Restore(), a.ForgetNeighbours())...)
}

// ownCopies gives each box a regent binary of its own. Real boxes share no pages either.
func (a *arena) ownCopies() error {
	if a.contender.isKeepalived() {
		return nil
	}
	original, err := lab.Binary()
	if err != nil {
		return err
	}
	program, err := os.ReadFile(original)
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

func (a *arena) waitSettled(m *machine) error {
	return lab.Wait(a.contender.name+" to settle", func() error {
		return m.alone(func() error {
			_, err := a.contender.daemon.settled(a.Lab)
			return err
		})
	})
}

// withRunning starts the contenders side by side, each in an arena, and calls watch when all have settled.
func withRunning(entrants []*contender, plan Plan, watch func([]*arena) error) (err error) {
	var arenas []*arena
	defer func() {
		for _, a := range arenas {
			err = errors.Join(err, a.Close())
		}
	}()
	for _, c := range entrants {
		a, err := newArena(c, plan, false)
		if err != nil {
			return err
		}
		arenas = append(arenas, a)
		if err := a.ownCopies(); err != nil {
			return err
		}
	}
	for _, a := range arenas {
		if err := a.contender.daemon.launch(a.Lab); err != nil {
			return err
		}
	}
	for _, a := range arenas {
		if err := a.waitSettled(&machine{}); err != nil {
			return fmt.Errorf("%w\n%s", err, a.Logs(logLines))
		}
	}
	return watch(arenas)
}
