package api_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

// send makes a request as curl would, and returns the status and any error in the answer.
func send(t *testing.T, conn net.Conn, route, body string) (int, client.Error) {
	t.Helper()
	defer func() { lab.Must(t, conn.Close()) }()
	// The server may answer and close before it has read a body that is too long.
	_, _ = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: regent\r\nContent-Length: %d\r\n\r\n%s", route, len(body), body)
	answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
	lab.Must(t, err)
	var failure client.Error
	lab.Must(t, errors.Join(json.NewDecoder(answer.Body).Decode(&failure), answer.Body.Close()))
	return answer.StatusCode, failure
}

func TestBadRequestsNeverReachTheAgent(t *testing.T) {
	agent := apitest.Serve(t, apitest.Script{})
	for _, test := range []struct {
		route, body string
		status      int
		message     string
	}{
		{"POST /v1/vetoes", `{"name": "x", "for": 5}`, 400, `unknown field "for"`},
		{"POST /v1/vetoes", `{"name": "x"} {}`, 400, "goes on after"},
		{"POST /v1/vetoes", ``, 400, "not the JSON object"},
		{"POST /v1/vetoes", `{}`, 400, "name is empty"},
		{"POST /v1/vetoes", `{"name": "x", "for_seconds": -1}`, 400, "must be positive"},
		{"POST /v1/vetoes", `{"name": "x", "for_seconds": 1e-12}`, 400, "must be positive"},
		{"POST /v1/rig", `{"node": "a", "for_seconds": 1e30}`, 400, "ten years"},
		{"POST /v1/vetoes", `{"name": "x", "reason": "` + strings.Repeat("r", 1025) + `"}`, 413, "at most 1024"},
		{"POST /v1/allowed", `{"node": "a"}`, 400, `"allowed" is missing`},
		{"POST /v1/features", `{"name": "preempt", "enabled": null}`, 400, `"enabled" is missing`},
		{"POST /v1/switchover", strings.Repeat(" ", 17<<10), 413, "16 KiB"},
		{"PUT /v1/document?key=k", strings.Repeat("v", client.MaxDocumentSize+1), 413, "1024 KiB"},
		{"DELETE /v1/document", "", 400, "key is empty"},
		{"GET /v1/explain?if_down=a", "", 400, "NODE:GROUP"},
		{"POST /v1/recover", "", 400, "force=true"},
		{"GET /v1/restart", "", 400, "no route GET /v1/restart"},
	} {
		conn, err := net.Dial("unix", agent.Socket)
		lab.Must(t, err)
		if status, failure := send(t, conn, test.route, test.body); status != test.status || !strings.Contains(failure.Message, test.message) {
			t.Errorf("%s %.40s: %d %s", test.route, test.body, status, failure.Message)
		}
	}
	if calls := agent.Calls(); calls != nil {
		t.Errorf("the agent got %q", calls)
	}
}

// dialAs connects from a thread that has become another user, and that ends.
func dialAs(socket string, uid, gid uint32, groups []uint32) (conn net.Conn, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		_, _, e1 := unix.RawSyscall(unix.SYS_SETGROUPS, uintptr(len(groups)), uintptr(unsafe.Pointer(unsafe.SliceData(groups))), 0)
		_, _, e2 := unix.RawSyscall(unix.SYS_SETRESGID, uintptr(gid), uintptr(gid), uintptr(gid))
		_, _, e3 := unix.RawSyscall(unix.SYS_SETRESUID, uintptr(uid), uintptr(uid), uintptr(uid))
		if errno := max(e1, e2, e3); errno != 0 {
			err = fmt.Errorf("becoming user %d: %v", uid, errno.Error())
			return
		}
		conn, err = net.Dial("unix", socket)
	}()
	<-done
	return conn, err
}

func TestOnlyRootAndTheSocketsGroupAreAdmitted(t *testing.T) {
	const user, operators, others = 61001, 61002, 61003
	agent := apitest.Serve(t, apitest.Script{})
	if info, err := os.Stat(agent.Socket); err != nil || info.Mode().Perm() != 0o660 {
		t.Fatalf("the socket: %v, %v", info, err)
	}
	for _, caller := range []struct {
		gid      uint32
		groups   []uint32
		admitted bool
	}{
		{operators, nil, true},
		{others, []uint32{1, 2, operators}, true},
		{others, []uint32{1, 2}, false},
	} {
		if got := api.Admitted(user, append(caller.groups, caller.gid), operators); got != caller.admitted {
			t.Errorf("%+v: admitted %t", caller, got)
		}
		if os.Geteuid() != 0 {
			continue // Only root can put the same question to the kernel.
		}
		lab.Must(t, errors.Join(os.Chown(agent.Socket, 0, operators), os.Chmod(agent.Socket, 0o660)))
		conn, err := dialAs(agent.Socket, user, caller.gid, caller.groups)
		if !caller.admitted {
			if !errors.Is(err, fs.ErrPermission) {
				t.Errorf("%+v: connecting gave %v", caller, err)
			}
			lab.Must(t, os.Chmod(agent.Socket, 0o666))
			conn, err = dialAs(agent.Socket, user, caller.gid, caller.groups)
		}
		lab.Must(t, err)
		before := len(agent.Calls())
		status, failure := send(t, conn, "DELETE /v1/rig", "")
		switch calls := strings.Join(agent.Calls()[before:], ";"); {
		case caller.admitted && (status != http.StatusOK || calls != "ClearRig by uid 61001"),
			!caller.admitted && (status != http.StatusForbidden || failure.Code != client.ErrDenied || calls != ""):
			t.Errorf("%+v: %d %s, and the agent got %q", caller, status, failure.Message, calls)
		}
	}
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	listen := func(socket string) error {
		server, err := api.Listen(socket, nil, slog.New(slog.DiscardHandler))
		if err != nil {
			return err
		}
		return server.Close()
	}
	dead, file := apitest.SocketPath(t), apitest.SocketPath(t)
	left, err := net.ListenUnix("unix", &net.UnixAddr{Name: dead})
	lab.Must(t, err)
	left.SetUnlinkOnClose(false)
	lab.Must(t, errors.Join(left.Close(), os.WriteFile(file, nil, 0o600)))
	lab.Must(t, listen(dead))

	agent := apitest.Serve(t, apitest.Script{})
	for socket, want := range map[string]string{agent.Socket: "another agent listens", file: "is not a socket", file + strings.Repeat("x", 100): "shorter"} {
		if err := listen(socket); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	_, err = client.New(agent.Socket).Status(t.Context())
	lab.Must(t, err)
}

func TestStopSendsTheAnswerUnderWayAndRemovesTheSocket(t *testing.T) {
	arrived := make(chan struct{})
	agent := apitest.Serve(t, apitest.Script{Before: func(ctx context.Context, _ string) error {
		close(arrived)
		<-ctx.Done()
		return nil
	}})
	answered := make(chan error)
	go func() {
		_, err := client.New(agent.Socket).Restart(t.Context())
		answered <- err
	}()
	<-arrived
	agent.Stop()
	lab.Must(t, <-answered)
	if _, err := os.Stat(agent.Socket); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket: %v", err)
	}
}
