package agent

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/operator/api"
)

func (a *agent) reloadOn(ctx context.Context, hangups <-chan os.Signal) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-hangups:
			_, _ = a.Reload(ctx, "SIGHUP") // Reload logs its own faults
		}
	}
}

// Reload implements [api.Backend].
func (a *agent) Reload(ctx context.Context, by string) (client.Reloaded, error) {
	a.reloading.Lock()
	defer a.reloading.Unlock()
	read, err := a.options.Load()
	running := a.config()
	if err == nil && read.Kind() == config.KindManagedNode {
		err = fmt.Errorf("%s is now a managed node's file; put the member's file back", read.Path)
	}
	var cfg *config.Config
	if err == nil {
		cfg = config.Reloaded(running, read)
		err = a.reconfigureParts(cfg)
	}
	if err != nil {
		for fault := range strings.SplitSeq(err.Error(), "\n") {
			a.log.Error("the reload failed, and the old settings stand: "+fault, "event", "config", "by", by)
		}
		return client.Reloaded{}, api.BadRequest("%v", err)
	}
	answer := client.Reloaded{NeedsRestart: config.NeedsRestart(running, read)}
	answer.Message = "reloaded " + read.Path
	for _, warning := range read.Warnings {
		answer.Warnings = append(answer.Warnings, warning.String())
	}
	a.log.Info(by+" "+answer.Message, "event", "config", "by", by)
	a.warnOf(read)
	if len(answer.NeedsRestart) > 0 {
		a.log.Warn(restartNeeded(answer.NeedsRestart), "event", "config")
	}
	done := make(chan struct{})
	a.mail.post(reloaded{cfg, answer.NeedsRestart, done})
	_, err = await(ctx, a.mail, done)
	return answer, err
}

func restartNeeded(keys []string) string {
	return "changed, but not in force until `regent restart`: " + strings.Join(keys, ", ")
}

func (a *agent) warnOf(cfg *config.Config) {
	for _, warning := range cfg.Warnings {
		a.log.Warn(warning.String(), "event", "config")
	}
}

// reconfigureParts changes nothing if it fails.
func (a *agent) reconfigureParts(cfg *config.Config) error {
	if a.monitor != nil {
		if err := a.watchLinks(cfg); err != nil {
			return err
		}
		a.noteGrants(cfg)
		a.checks.Reconfigure(checkList(cfg))
		a.fences.Reconfigure(fenceDevices(cfg))
		a.role.Reconfigure(a.roleConfig(cfg))
	}
	if a.fleet != nil {
		a.fleet.SetKeys(cfg.Keys)
	}
	a.streams.SetKeys(cfg.Keys)
	a.transport.SetCodec(wire.NewCodec(cfg.Cluster, cfg.Keys))
	a.output.SetLevel(cfg.Log.Level)
	return nil
}

func (a *agent) onReloaded(e reloaded) {
	a.cfg.Store(e.cfg)
	a.needsRestart = e.needsRestart
	a.reportReach()
	a.driver.Handle(a.now, driver.Reconfigured{Config: driverConfig(e.cfg)})
	a.profiles.setShared(e.cfg.Shared())
	if s := a.machine.Standing(); s.Phase == election.Active {
		a.role.SetFarewell(a.box.farewell(s.Epoch)) // the key may have changed
	}
	close(e.done)
}

// restartStartPatience is how long a restart lets a start go on. The next agent repeats it otherwise.
const restartStartPatience = 3 * time.Second

// Restart implements [api.Backend].
func (a *agent) Restart(ctx context.Context, by string) (client.Change, error) {
	if _, err := a.options.Load(); err != nil {
		return client.Change{}, api.BadRequest("not restarting, since the new agent would not start:\n%v", err)
	}
	if err := unix.Access(a.binary, unix.X_OK); err != nil {
		return client.Change{}, api.Refused("cannot run %s: %v; install it again", a.binary, err)
	}
	if a.role != nil {
		// This comes before the restart's veto, so that a fault meanwhile moves the role at once.
		a.role.AwaitDuties(ctx, restartStartPatience)
	}
	node := a.config().Node
	r, err := a.command(ctx, by, driver.PrepareRestart{})
	if err != nil {
		return client.Change{}, err
	}
	a.log.Info(by+" restarts "+node, "event", "restart", "by", by)
	a.mail.post(stop{restart: true})
	return r.said("%s is restarting", node), nil
}
