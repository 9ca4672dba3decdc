package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/sys/wake"
)

// A recovery has two halves, the election's and raft's. It takes effect by one
// write, of the election's flag. Raft follows that flag, also after a crash.

// recoveryRetry is the pause after raft has failed to follow.
const recoveryRetry = time.Second

// recovery ends raft's attempts to follow; it is nil while the flag is not set.
type recovery context.CancelFunc

// followRecovery has raft recover for as long as the election's flag is set.
func (a *agent) followRecovery(recovered bool) {
	switch {
	case recovered && a.recovery == nil:
		ctx, cancel := context.WithCancel(a.services.ctx)
		a.recovery = recovery(cancel)
		go a.recoverRaft(ctx)
	case !recovered && a.recovery != nil:
		a.recovery()
		a.recovery = nil
	}
}

func (a *agent) recoverRaft(ctx context.Context) {
	for logged := ""; ; {
		err := a.quorum.Recover(ctx)
		if err == nil || ctx.Err() != nil {
			return
		}
		if err.Error() != logged {
			logged = err.Error()
			a.log.Error("documents cannot be written yet, although this member goes on alone: "+logged, "event", "data")
		}
		if !wake.Pause(ctx, recoveryRetry) {
			return
		}
	}
}

// Recover implements [api.Backend].
func (a *agent) Recover(ctx context.Context, by string) (client.Change, error) {
	if a.quorum == nil {
		return client.Change{}, api.Refused("a pair has no majority to lose; to replace a silent active, use `regent switchover --force`")
	}
	reply := make(chan recoveryAnswer, 1)
	a.mail.post(asked{recoveryQuestion(reply)})
	state, err := await(ctx, a.mail, reply)
	switch {
	case err != nil:
	case state.refusal != nil && a.quorum.Status().Split:
		// Two quorums have separate data. The election lacks nothing, and is left alone.
		message := "the data of " + a.config().Node + " is kept, and the other quorum sets its own aside"
		return client.Change{Message: message}, quorumError(a.quorum.Supersede(ctx))
	case state.refusal != nil:
		err = apiError(state.refusal)
	case !state.inForce:
		err = quorumError(a.quorum.CheckRecovery(ctx))
	}
	if err != nil {
		return client.Change{}, err
	}
	r, err := a.command(ctx, by, driver.Recover{})
	if err != nil {
		return client.Change{}, err
	}
	if err := a.quorum.Recover(ctx); err != nil {
		r.Warnings = append(r.Warnings, fmt.Sprintf("documents cannot be written yet, and the agent keeps trying: %v", err))
	}
	return r.moved(a.config().Node + " goes on as the only voter, until the others return"), nil
}

func quorumError(err error) error {
	if errors.Is(err, quorum.ErrRefused) {
		return api.Refused("%v", err)
	}
	return err
}
