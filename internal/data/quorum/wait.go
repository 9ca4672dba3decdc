package quorum

import (
	"context"
	"io"
	"time"
)

// pauseUntil is wake.Pause, cut short when changed is closed.
func pauseUntil(ctx context.Context, d time.Duration, changed <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-changed:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// within returns a context that ends with either of two others.
func within(ctx, other context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(other, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// discard closes something that was only read, or is being given up.
func discard(c io.Closer) { _ = c.Close() }
