package guard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/role/route"
	"github.com/regent/regent/internal/role/watchdog"
	"github.com/regent/regent/internal/sys/wake"
)

// cause is why the guard releases the role. on_standby gets it as its reason.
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

// release carries out the orders. A guard that takes over from one which died
// in the middle of this simply starts again.
func (w *watcher) release(why cause) error {
	orders, err := w.page.orders.read()
	if err != nil {
		return fmt.Errorf("reading its orders: %w", err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	means := resource.Means{Units: w.units, RemoveAddresses: func() error { return w.kernel.Remove(orders.Addresses, orders.Port) }}
	means.RemoveRoutes = func() error { return w.routes.Remove(orders.Routes, route.ProtocolFor(orders.Port)) }
	term := resource.Term{Epoch: orders.Epoch, Reason: string(why)}
	release := means.List(orders.Plan, term).Release(ctx, w.page.releaseBegan())
	endHook(w.page)
	if why == died && orders.WatchdogDevice != "" {
		// The release may take longer than the device's timeout. A fault of the
		// device is reported by standDown.
		device := watchdog.New(orders.WatchdogDevice, slog.New(slog.DiscardHandler))
		defer device.Close()
		device.Arm(orders.WatchdogDevice)
		device.Cover(release.Bound)
	}
	go func() {
		for wake.Pause(ctx, pulseEvery) {
			w.page.pulse.Add(1)
		}
	}()

	// The addresses did not wait for the log to be set up.
	output := logging.New(orders.Log, os.Stderr)
	defer output.Close()
	means.Logger = output.Logger()
	means.Run = w.run
	log := means.Logger.With("event", "role", "epoch", orders.Epoch)
	if release.Removal == nil {
		log.Error(fmt.Sprintf("The guard has removed the virtual addresses and is demoting %s, because %s.", orders.Node, why))
	} else {
		log.Error(fmt.Sprintf("The guard is demoting %s, because %s, but has to leave an address, which expires if it is regent's own: %v", orders.Node, why, release.Removal))
	}

	w.endAsRoot(orders, log)
	failures, outcome := release.Finish(ctx), failed
	switch err := failures.Err(); {
	case err == nil:
		outcome = released
		w.sayFarewell(orders.Farewell.Clean, orders.Farewell.To, log)
	case errors.Is(err, resource.ErrAddressesRemain):
		// Either farewell would say that the addresses are free.
		log.Error("The guard tells no peer: " + err.Error())
	default:
		w.sayFarewell(orders.Farewell.Failed, orders.Farewell.To, log)
	}
	if err := w.page.report.write(newReport(failures)); err != nil {
		return err
	}
	w.page.swap(tripped, outcome)
	w.afterStandby(orders, term)
	return nil
}

// afterStandby runs that hook in the background: the guard may be needed again.
func (w *watcher) afterStandby(orders Orders, term resource.Term) {
	if len(orders.AfterStandby) == 0 {
		return
	}
	w.notices.Go(func() {
		output := logging.New(orders.Log, os.Stderr)
		defer output.Close()
		hook := orders.Hook(resource.AfterStandby, orders.AfterStandby, hooks.Standby, term)
		_ = hook.Run(context.Background(), output.Logger()) // It logs its failure.
	})
}

// endAsRoot is endHook for a command that the root helper runs for the agent.
func (w *watcher) endAsRoot(orders Orders, log *slog.Logger) {
	if !orders.UsesRoot() {
		return
	}
	if err := hooks.EndAsRoot(context.Background(), w.agent); err != nil {
		log.Warn("The guard cannot end what the agent may be running as root: " + err.Error())
	}
}

// killDuties enforces the bound on a release that the agent has not finished.
func (w *watcher) killDuties() error {
	orders, err := w.page.orders.read()
	if err != nil {
		return fmt.Errorf("reading its orders: %w", err)
	}
	endHook(w.page)
	output := logging.New(orders.Log, os.Stderr)
	defer output.Close()
	means := resource.Means{Units: w.units, Logger: output.Logger()}
	var ending sync.WaitGroup
	defer ending.Wait()
	ending.Go(func() { w.endAsRoot(orders, means.Logger.With("event", "role")) })
	resource.Kill(context.Background(), means.List(orders.Plan, resource.Term{}).Duties)
	return nil
}

// endHook kills whatever hook the agent, or an earlier guard, left running.
func endHook(p *page) {
	if group := p.hook.Swap(0); group > 1 {
		_ = unix.Kill(-int(group), unix.SIGKILL) // It may have ended by itself.
	}
}

func (w *watcher) run(ctx context.Context, c hooks.Command) (hooks.Result, error) {
	c.Started = func(group int) { w.page.hook.Store(int32(group)) }
	defer w.page.hook.Store(0)
	result, err := hooks.Run(ctx, c)
	// When the agent dies, a service manager may send one SIGTERM to all that is
	// left of the service, which by then can include this command.
	if c.Timeout -= result.Took; wasTerminated(err) && c.Timeout > 0 {
		return hooks.Run(ctx, c)
	}
	return result, err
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

func (w *watcher) sayFarewell(packet []byte, to []netip.AddrPort, log *slog.Logger) {
	if len(packet) == 0 || len(to) == 0 {
		return
	}
	var sent bool
	var failure error
	for _, pause := range farewellPauses {
		time.Sleep(pause)
		for _, peer := range to {
			if _, err := w.udp.WriteToUDPAddrPort(packet, peer); err != nil {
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

// standDown follows a clean release once the agent has gone: it spares the box
// a reset, and the next agent another release. After a failed release the
// watchdog's timer is left to run out.
func (w *watcher) standDown() error {
	orders, err := w.page.orders.read()
	if err != nil {
		return err
	}
	return errors.Join(stopWatchdog(orders.WatchdogDevice), marker.Release(orders.StateDir))
}

func stopWatchdog(device string) error {
	if device == "" {
		return nil
	}
	for limit := time.Now().Add(watchdogPatience); ; time.Sleep(pollEvery) {
		err := watchdog.Stop(device)
		if err == nil {
			return nil
		}
		if !errors.Is(err, unix.EBUSY) || time.Now().After(limit) {
			return fmt.Errorf("disarming the hardware watchdog: %w", err)
		}
	}
}
