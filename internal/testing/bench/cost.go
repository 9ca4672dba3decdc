package bench

import (
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// cost is what a contender takes. Each figure is that of the box on which it is highest.
type cost struct {
	core    float64 // share of one core
	wakeUps float64 // a second
	// memory is the proportional set size in bytes at the end, and earlier that at the start.
	memory, earlier uint64
	eventRate       float64
	// silence is the longest gap between heartbeats, with many addresses.
	silence time.Duration
}

// usage is the sum over the processes of a box.
type usage struct {
	processor       time.Duration
	wakeUps, memory uint64
}

// measureCosts watches the idle contenders side by side. Those that may disturb the rest come after them.
func (b *bench) measureCosts() (err error) {
	var quiet, crowded, stormy []*contender
	for _, c := range b.plan.entrants(Cost) {
		switch {
		case c.stormy:
			stormy = append(stormy, c)
		case c.options.ExtraAddresses >= manyAddresses:
			crowded = append(crowded, c)
		default:
			quiet = append(quiet, c)
		}
	}
	for _, group := range [][]*contender{quiet, crowded, stormy} {
		if len(group) > 0 {
			err = errors.Join(err, b.withRunning(Cost, group, b.watchCosts))
		}
	}
	return err
}

func (b *bench) watchCosts(arenas []*arena) (err error) {
	calm := arenas[0].storm.rage()
	b.pass("cost: warming up", b.plan.CostTime/2)
	wires := make([]*wire, len(arenas))
	var tapErr error
	for i, a := range arenas {
		wires[i], err = a.tap()
		tapErr = errors.Join(tapErr, err)
	}
	defer func() {
		for _, w := range wires {
			err = errors.Join(err, w.close())
		}
	}()
	before, err := usages(arenas)
	began := time.Now()
	b.pass("cost: measuring", b.plan.CostTime)
	after, afterErr := usages(arenas)
	seconds := time.Since(began).Seconds()
	rate, stormErr := calm()
	if err := errors.Join(err, tapErr, afterErr, stormErr); err != nil {
		return err
	}
	for i, a := range arenas {
		c := cost{eventRate: rate}
		if c.silence, err = wires[i].longestSilence(); err != nil {
			return err
		}
		for _, box := range a.Members() {
			from, to := before[box], after[box]
			c.core = max(c.core, (to.processor-from.processor).Seconds()/seconds)
			c.wakeUps = max(c.wakeUps, (float64(to.wakeUps)-float64(from.wakeUps))/seconds)
			c.memory, c.earlier = max(c.memory, to.memory), max(c.earlier, from.memory)
		}
		b.results.costs[a.contender] = c
	}
	return nil
}

func usages(arenas []*arena) (map[*lab.Box]usage, error) {
	all := map[*lab.Box]usage{}
	for _, a := range arenas {
		for _, box := range a.Members() {
			if !box.Running() {
				return nil, fmt.Errorf("%s has ended on %s:\n%s", a.contender, box, a.Logs(logLines))
			}
			pids, err := box.Processes()
			var sum usage
			for _, pid := range pids {
				err = errors.Join(err, sum.add(pid))
			}
			if err != nil {
				return nil, fmt.Errorf("read what %s takes on %s: %w", a.contender, box, err)
			}
			all[box] = sum
		}
	}
	return all, nil
}

func (u *usage) add(pid int) error {
	// The process's own clock counts nanoseconds; /proc/PID/stat has only hundredths of a second.
	const schedulerClock, clockBits = 2, 3 // as in clock_getcpuclockid(3)
	var spent unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<clockBits|schedulerClock), &spent); err != nil {
		return err
	}
	process, err := procfs.NewProc(pid)
	if err != nil {
		return err
	}
	memory, err := process.ProcSMapsRollup()
	if err != nil {
		return err
	}
	u.processor += time.Duration(spent.Nano())
	u.memory += memory.Pss
	threads, err := procfs.AllThreads(pid)
	for _, thread := range threads {
		// A thread that has just ended has nothing more to add.
		if status, err := thread.NewStatus(); err == nil {
			u.wakeUps += status.VoluntaryCtxtSwitches
		}
	}
	return err
}
