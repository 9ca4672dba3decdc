package hooks_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/sys/unitproxy"
)

// rootHelper listens as systemd does. make test-vm has the real thing, with two users.
type rootHelper struct {
	t           *testing.T
	dir         string
	connections atomic.Int32
}

func (h *rootHelper) must(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

func newRootHelper(t *testing.T) *rootHelper {
	dir, err := os.MkdirTemp("", "root") // The test's own directory is too long for a socket.
	h := &rootHelper{t: t, dir: dir}
	h.must(err)
	server := unitproxy.Server{
		Commands: func() ([]unitproxy.Command, error) { return config.RootCommands(h.path("regent.yaml")) },
		Execute:  hooks.Executor(config.VetForRoot), Memory: dir,
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: h.path("socket")})
	h.must(err)
	t.Cleanup(func() { h.must(errors.Join(listener.Close(), os.RemoveAll(dir))) })
	go func() {
		for conn, err := listener.AcceptUnix(); err == nil; conn, err = listener.AcceptUnix() {
			h.connections.Add(1)
			go func() {
				file, _ := conn.File() // The client reports whatever goes wrong here.
				_, _, _ = conn.Close(), server.Serve(context.Background(), file), file.Close()
			}()
		}
	}()
	hooks.ActUnprivileged(t, h.path("socket"))
	return h
}

func (h *rootHelper) path(name string) string { return filepath.Join(h.dir, name) }

func (h *rootHelper) write(name, content string) {
	h.must(os.WriteFile(h.path(name), []byte(content), 0o700))
}

// grant writes a script, and a configuration that lets it run as root.
func (h *rootHelper) grant(script string) hooks.Command {
	h.write("script", "#!/bin/sh\ncd "+h.dir+"\n"+script)
	h.write("regent.yaml", "hooks: {as_root: true, on_active: ["+h.path("script")+"]}\nchecks: [{name: c, command: [/bin/true]}]")
	return hooks.Command{Argv: []string{h.path("script")}, Privilege: hooks.Root, Timeout: time.Minute}
}

func (h *rootHelper) refuses(c hooks.Command, why string) {
	h.t.Helper()
	c.Privilege = hooks.Root
	if result, err := hooks.Run(h.t.Context(), c); err == nil || result.Began || !strings.Contains(err.Error(), why) {
		h.t.Errorf("%q with %q: %v, want a refusal with %q", c.Argv, c.Env, err, why)
	}
}

func TestRootCommandEndsAsAnyOther(t *testing.T) {
	h := newRootHelper(t)
	for _, script := range []string{`echo "$REGENT_HOOK_REASON"`, "echo one; echo two >&2; exit 7", "kill -9 $$", "echo begun; sleep 600"} {
		c := h.grant(script)
		if c.Env = (hooks.Vars{Node: "a", Reason: "a's `link`\nis down"}).Environ(); strings.Contains(script, "sleep") {
			c.Timeout = time.Second
		}
		got, gotErr := hooks.Run(t.Context(), c)
		c.Privilege = hooks.Confined
		want, wantErr := hooks.Run(t.Context(), c)
		got.Took, want.Took = 0, 0
		if got != want || (gotErr == nil) != (wantErr == nil) || errors.Is(gotErr, hooks.ErrTimeout) != errors.Is(wantErr, hooks.ErrTimeout) ||
			gotErr != nil && gotErr.Error() != wantErr.Error() {
			t.Errorf("%s: got %+v, %v; want %+v, %v", script, got, gotErr, want, wantErr)
		}
	}
	if n := h.connections.Load(); n != 1 {
		t.Errorf("the runs took %d connections", n)
	}
}

func TestRootRunsOnlyWhatItsConfigurationLists(t *testing.T) {
	h := newRootHelper(t)
	c := h.grant("true")
	h.must(os.Chmod(h.path("regent.yaml"), 0o666))
	h.refuses(c, "the configuration is not root's alone")
	h.must(os.Chmod(h.path("regent.yaml"), 0o644))

	h.refuses(hooks.Command{Argv: []string{"/bin/true"}}, "lists it with as_root")
	h.refuses(hooks.Command{Argv: append(c.Argv, "more")}, "lists it with as_root")
	h.refuses(hooks.Command{Argv: c.Argv, Env: []string{"PATH=/tmp"}}, "lists it with as_root")
	h.refuses(hooks.Command{Argv: c.Argv, Env: []string{"REGENT_HOOK_OTHER=1"}}, "not one of a hook's variables")
	h.refuses(hooks.Command{Argv: c.Argv, Env: []string{"REGENT_HOOK_NODE=a b"}}, "not one of a hook's variables")
	h.must(os.Chmod(h.path("script"), 0o757))
	h.refuses(c, "can be written by users other than root; run chmod go-w")
}

func TestGrantOutlastsAHalfEditedFile(t *testing.T) {
	h := newRootHelper(t)
	c := h.grant("true")
	h.must(hooks.NoteGrants(t.Context()))
	h.write("regent.yaml", "hooks: [half")
	_, err := hooks.Run(t.Context(), c)
	h.must(err)
	h.refuses(hooks.Command{Argv: []string{"/bin/true"}}, "not valid YAML")
}

func TestRootCommandHasGoneWhenItsEndIsReported(t *testing.T) {
	h := newRootHelper(t)
	c := h.grant("trap 'touch ended; exit 1' TERM; touch began; sleep 600 & wait")
	c.Started = func(int) {}
	for _, byGuard := range []bool{false, true} {
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error, 1)
		go func() {
			_, err := hooks.Run(ctx, c)
			done <- err
		}()
		for os.Remove(h.path("began")) != nil && len(done) == 0 {
			time.Sleep(time.Millisecond)
		}
		if byGuard {
			h.must(hooks.EndAsRoot(t.Context(), os.Getpid()))
			h.must(os.Remove(h.path("ended")))
		} else {
			cancel()
		}
		if err := <-done; err == nil || !strings.Contains(err.Error(), "was ended") {
			t.Errorf("ended by the guard: %t; error: %v", byGuard, err)
		}
		if cancel(); !byGuard {
			h.must(os.Remove(h.path("ended")))
		}
	}
}

func TestFailureForWantOfRootSaysSo(t *testing.T) {
	hooks.ActUnprivileged(t, filepath.Join(t.TempDir(), "absent"))
	for _, step := range []struct {
		privilege    hooks.Privilege
		output, ends string
	}{
		{hooks.Raisable, "haproxy(12): Operation not permitted", "set as_root: true if it needs them"},
		{hooks.Raisable, "haproxy: no process found", "no process found)"},
		{hooks.Confined, "Permission denied", "Permission denied)"},
		{hooks.Root, "", "start that socket, or run the agent as root"},
	} {
		_, err := hooks.Run(t.Context(), hooks.Command{Argv: []string{"sh", "-c", `echo "$0"; exit 1`, step.output}, Privilege: step.privilege})
		if err == nil || !strings.HasSuffix(err.Error(), step.ends) {
			t.Errorf("%+v: %v", step, err)
		}
	}
}
