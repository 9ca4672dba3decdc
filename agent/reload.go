package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/veto"
)

// restartTerm is how long a restart may take before the role is fair game.
const restartTerm = 10 * time.Second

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
	reloaded := client.Reloaded{NeedsRestart: config.NeedsRestart(running, read)}
	reloaded.Message = "reloaded " + read.Path
	for _, warning := range read.Warnings {
		reloaded.Warnings = append(reloaded.Warnings, warning.String())
	}
	a.log.Info(by+" "+reloaded.Message, "event", "config", "by", by)
	a.warnOf(read)
	if len(reloaded.NeedsRestart) > 0 {
		a.log.Warn(restartNeeded(reloaded.NeedsRestart), "event", "config")
	}
	return await(ctx, a, func(reply func(client.Reloaded, error)) {
		a.reconfigureLoop(cfg)
		a.needsRestart = reloaded.NeedsRestart
		reply(reloaded, nil)
	})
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
		watched := a.monitorConfig(cfg)
		if err := a.monitor.Reconfigure(watched); err != nil {
			return err
		}
		a.listenTo(watched.Groups)
		a.checks.Reconfigure(checkList(cfg))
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

func (a *agent) reconfigureLoop(cfg *config.Config) {
	a.cfg.Store(cfg)
	a.machine.Reconfigure(a.now, electionConfig(cfg))
	a.reportReach()
	a.observe()
	a.gossip.own.Shared, a.gossip.share = cfg.Shared(), true
	if s := a.machine.Standing(); s.Phase == election.Active {
		a.role.SetFarewell(a.farewell(s.Epoch))
	}
}

// Restart implements [api.Backend].
func (a *agent) Restart(ctx context.Context, by string) (client.Change, error) {
	if _, err := a.options.Load(); err != nil {
		return client.Change{}, api.BadRequest("not restarting, since the new agent would not start:\n%v", err)
	}
	if err := unix.Access(a.binary, unix.X_OK); err != nil {
		return client.Change{}, api.Refused("cannot run %s: %v; install it again", a.binary, err)
	}
	node := a.config().Node
	r, err := a.command(ctx, func() (election.Plan, error) {
		if a.machine.Standing().Phase != election.Active {
			return election.Plan{Warnings: a.restartWarnings()}, nil
		}
		return a.machine.PlanVeto(veto.Veto{
			Name: election.RestartVeto(node), Reason: node + " is restarting", By: by, Since: a.now, Until: a.now.Add(restartTerm),
		})
	})
	if err != nil {
		return client.Change{}, err
	}
	a.log.Info(by+" restarts "+node, "event", "restart", "by", by)
	a.mail.post(func() {
		a.restarting = true
		a.notifier.Reloading()
		a.machine.Stop()
	})
	return r.said("%s is restarting", node), nil
}

func (a *agent) restartWarnings() []string {
	v, voters := a.machine.View(), len(a.config().Members())
	if a.quorum != nil && v.Active != "" && (v.InContact-1)*2 <= voters {
		return []string{"the active's majority depends on this member, so a slow restart costs it the lease"}
	}
	return nil
}

// endRestart lifts the veto of the restart that began this life, if one did.
func (a *agent) endRestart() {
	node := a.config().Node
	_, err := a.RemoveVeto(a.crew.ctx, "regent", election.RestartVeto(node))
	if err != nil && !errors.Is(err, client.ErrNotFound) && a.crew.ctx.Err() == nil {
		a.log.Warn("the restart's veto is left to expire: "+err.Error(), "event", "veto")
	}
}
