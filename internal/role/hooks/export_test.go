package hooks

import (
	"testing"

	"github.com/regent/regent/internal/sys/unitproxy"
)

// ActUnprivileged has the rest of a test, which must not be parallel, go through the helper at socket.
func ActUnprivileged(t *testing.T, socket string) {
	wasRoot, was := isRoot, helper
	isRoot, helper = false, &unitproxy.Caller{Socket: socket}
	t.Cleanup(func() { isRoot, helper = wasRoot, was })
}
