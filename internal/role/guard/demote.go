package guard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/role/duty"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/watchdog"
)

// cause is why the guard demotes. on_standby gets it as its reason.
type cause string

const (
	died    cause = "the agent died"
	stalled cause = "the agent stalled"
)

// farewellPauses are the gaps before each copy of the farewell. They are short
// because, with every copy lost, the peers' timeout does the job anyway.
var farewellPauses = [...]time.Duration{0, 2 * time.Millisecond, 10 * time.Millisecond}

// watchdogPatience bounds the wait for the kernel to close a dead agent's files.
const watchdogPatience = time.Second

// demote carries out the orders. A guard that takes over from one which died
// in the middle of this simply starts again.
func (w *watcher) demote(why cause) error {
	orders, err := w.page.readOrders()
	if err != nil {
		return fmt.Errorf("reading its orders: %w", err)
	}
	removal := w.kernel.Remove(orders.Addresses)
	endHook(w.page)

	output := logging.New(orders.Log, os.Stderr)
	defer output.Close()
	log := output.Logger().With("event", "role", "epoch", orders.Epoch)
	if removal == nil {
		log.Error(fmt.Sprintf("The guard has removed the virtual addresses and is demoting %s, because %s.", orders.Node, why))
	} else {
		log.Error(fmt.Sprintf("The guard is demoting %s, because %s, but has to leave an address to expire: %v", orders.Node, why, removal))
	}

	performer := duty.Performer{Units: w.units, Logger: output.Logger()}
	duties := errors.Join(w.onStandby(performer, orders, why), performer.StopUnits(context.Background(), orders.Units))
	// The farewell says that the addresses are free, so it must be true.
	if removal == nil {
		w.sayFarewell(orders.Farewell, log)
	}
	outcome := demoted
	if removal != nil || duties != nil {
		outcome = botched
	}
	w.page.swap(tripped, outcome)
	return nil
}

// endHook kills whatever hook the agent, or an earlier guard, left running.
func endHook(p *page) {
	if group := p.hook.Swap(0); group > 1 {
		_ = unix.Kill(-int(group), unix.SIGKILL) // It may have ended by itself.
	}
}

func (w *watcher) onStandby(performer duty.Performer, orders Orders, why cause) error {
	hook := duty.Hook{
		Name: duty.OnStandby, Argv: orders.OnStandby, Timeout: orders.HookTimeout,
		Vars:    hooks.Vars{Node: orders.Node, Role: hooks.Standby, Epoch: orders.Epoch, Reason: string(why)},
		Running: func(group int) { w.page.hook.Store(int32(group)) },
	}
	err := performer.Run(context.Background(), hook)
	// When the agent dies, a service manager may send one SIGTERM to all that is
	// left of the service, which by then can include this hook.
	if wasTerminated(err) {
		err = performer.Run(context.Background(), hook)
	}
	return err
}

func wasTerminated(err error) bool {
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return false
	}
	const shellOffset = 128 // A shell exits with this plus the signal that ended its child.
	status, ok := exit.Sys().(syscall.WaitStatus)
	return ok && (status.Signal() == unix.SIGTERM || status.ExitStatus() == shellOffset+int(unix.SIGTERM))
}

func (w *watcher) sayFarewell(f Farewell, log *slog.Logger) {
	if len(f.Clean) == 0 || len(f.To) == 0 {
		return
	}
	var sent bool
	var failure error
	for _, pause := range farewellPauses {
		time.Sleep(pause)
		for _, peer := range f.To {
			if _, err := w.udp.WriteToUDPAddrPort(f.Clean, peer); err != nil {
				failure = err
			} else {
				sent = true
			}
		}
	}
	if !sent {
		log.Warn("The guard could tell no peer, so they will wait for their timeout: " + failure.Error())
	}
}

// stopWatchdog spares the box a reset once it has been demoted cleanly. After a
// botched demotion the timer is left to run out.
func (w *watcher) stopWatchdog() error {
	orders, err := w.page.readOrders()
	if err != nil || orders.WatchdogDevice == "" {
		return err
	}
	for limit := time.Now().Add(watchdogPatience); ; time.Sleep(pollEvery) {
		err := watchdog.Stop(orders.WatchdogDevice)
		if err == nil {
			return nil
		}
		if !errors.Is(err, unix.EBUSY) || time.Now().After(limit) {
			return fmt.Errorf("disarming the hardware watchdog: %w", err)
		}
	}
}
