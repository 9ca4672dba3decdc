package nodeagent

import (
	"context"
	"fmt"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet/follower"
	"github.com/regent/regent/internal/role/hooks"
)

// situation is what on_change is told of.
type situation struct {
	follower.Following
	data documents.Summary
}

// reason is REGENT_HOOK_REASON for the step from an earlier situation.
func (s situation) reason(earlier situation) string {
	switch {
	case earlier == situation{}:
		return "start"
	case s.data == earlier.data:
		return "new active"
	case s.Following == earlier.Following:
		return "new data"
	}
	return "new active and data"
}

// runHooks runs on_change, one at a time, until it has succeeded for the
// present situation. Changes during a run are merged into the next.
func (a *agent) runHooks(ctx context.Context) {
	retry := backoff.NewExponentialBackOff()
	retry.InitialInterval, retry.MaxInterval = time.Second, 30*time.Second
	var told situation
	for {
		written := a.store.Changed()
		following, confirmed := a.follower.Following()
		var again <-chan time.Time
		if now := (situation{following, a.store.Summary()}); confirmed && now != told {
			if !a.onChange(ctx, following, now.reason(told)) {
				again = time.After(retry.NextBackOff())
			} else {
				told = now
				retry.Reset()
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-a.followed:
		case <-written:
		case <-again:
		}
	}
}

// onChange reports whether the hook succeeded. Having no hook counts as success.
func (a *agent) onChange(ctx context.Context, following follower.Following, reason string) bool {
	cfg := a.cfg.Load()
	if len(cfg.Hooks.OnChange) > 0 {
		vars := hooks.Vars{Node: cfg.Node, Role: hooks.Follower, Active: following.Active, Epoch: following.Epoch, Reason: reason}
		result, err := hooks.Run(ctx, hooks.Command{
			Argv: cfg.Hooks.OnChange, Env: vars.Environ(), Timeout: cfg.Hooks.Timeout, Privilege: hooks.AsRoot(cfg.Hooks.AsRoot),
		})
		if ctx.Err() != nil {
			return false
		} else if err != nil {
			problem := fmt.Sprintf("on_change failed, and is run again until it succeeds: %v.", err)
			a.hookProblem.Store(&problem)
			a.log.Error(problem, "event", "hook", "epoch", following.Epoch)
			return false
		}
		a.log.Info(fmt.Sprintf("on_change ran in %s (%s).", result.Took.Round(time.Millisecond), reason), "event", "hook", "epoch", following.Epoch)
	}
	a.hookProblem.Store(nil)
	return true
}
