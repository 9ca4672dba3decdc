package bench

import (
	"errors"
	"fmt"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// side says which boxes of a lab share their cores with the load.
type side int

const (
	bothSides side = iota
	activeSide
	standbySide
)

func (s side) String() string { return [...]string{"every box", "the active", "the standby"}[s] }

func (s side) includes(active bool) bool { return s == bothSides || active == (s == activeSide) }

// cores divides the machine: one core is spared, and the load has all the others.
type cores struct{ spared, loaded unix.CPUSet }

func divideCores() (c cores, err error) {
	if err := unix.SchedGetaffinity(0, &c.loaded); err != nil {
		return c, err
	}
	if c.loaded.Count() < 2 {
		return c, errors.New("the part saturation needs two cores; leave it out with --parts")
	}
	first := 0
	for !c.loaded.IsSet(first) {
		first++
	}
	c.loaded.Clear(first)
	c.spared.Set(first)
	return c, nil
}

// place binds each box of a settled arena to its cores.
func (c cores) place(a *arena) error {
	active, err := a.waitSettled(&machine{})
	for _, box := range a.Members() {
		set := c.spared
		if a.contender.loaded.includes(box == active) {
			set = c.loaded
		}
		err = errors.Join(err, confine(box.Namespace, set))
	}
	return err
}

// confine binds every thread in the namespace to the cores. It looks until it finds none to move, since a
// thread inherits the cores of the one that made it.
func confine(in *lab.Namespace, to unix.CPUSet) error {
	return lab.Wait("every thread to be on its cores", func() error {
		pids, err := in.Processes()
		for _, pid := range pids {
			threads, listErr := procfs.AllThreads(pid)
			err = errors.Join(err, listErr)
			for _, thread := range threads {
				var has unix.CPUSet
				if unix.SchedGetaffinity(thread.PID, &has) == nil && has != to {
					err = errors.Join(err, fmt.Errorf("thread %d was elsewhere", thread.PID), unix.SchedSetaffinity(thread.PID, &to))
				}
			}
		}
		return err
	})
}
