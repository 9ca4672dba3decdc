package client_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

func TestStatusArrivesWhole(t *testing.T) {
	for _, want := range []client.Status{apitest.Troubled(), {}} {
		got, err := client.New(apitest.Serve(t, apitest.Script{Status: want}).Socket).Status(t.Context())
		lab.Must(t, err)
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	}
}

func TestNamesThatScriptsRelyOn(t *testing.T) {
	for status, wanted := range map[*client.Status][]string{
		new(client.Status{}): {`"active":null`, `"rig":null`, `"vetoes":[]`, `"problems":[]`, `"supervisors":[]`},
		new(apitest.Troubled()): {
			`"active":"b"`, `"node":"a"`, `"role":"standby"`, `"epoch":7`, `"mode":"quorum"`, `"vetoes":[{"name":"maintenance","reason":"CHG-12"`,
			`"reachable":true`, `"allowed":true`, `"required_up":1`, `"required":[{"name":"bond0","raw":"up","damped":"down"`,
		},
	} {
		got, err := json.Marshal(status)
		lab.Must(t, err)
		for _, want := range wanted {
			if !strings.Contains(string(got), want) {
				t.Errorf("%s is not in %s", want, got)
			}
		}
	}
}

func TestErrorsKeepTheirKind(t *testing.T) {
	for want, cause := range map[client.Code]error{
		client.ErrRefused:    fmt.Errorf("rig: %w", api.Refused("a veto is held")),
		client.ErrBadRequest: api.BadRequest("no such supervisor"),
		client.ErrNotFound:   api.NotFound("no such veto"),
		client.ErrTooLarge:   api.TooLarge("too many"),
		client.ErrFailed:     errors.New("the disk is full"),
	} {
		agent := apitest.Serve(t, apitest.Script{Before: func(context.Context, string) error { return cause }})
		if _, err := client.New(agent.Socket).ClearRig(t.Context()); !errors.Is(err, want) || err.Error() != cause.Error() {
			t.Errorf("got %v, want %s: %v", err, want, cause)
		}
	}
}

func TestNeverSentIsToldFromUnanswered(t *testing.T) {
	for want, handler := range map[client.Code]http.HandlerFunc{
		client.ErrUnreachable: nil,
		client.ErrInterrupted: func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		client.ErrFailed:      http.NotFound,
	} {
		socket := apitest.SocketPath(t)
		if handler != nil {
			listener, err := net.Listen("unix", socket)
			lab.Must(t, err)
			t.Cleanup(func() { lab.Must(t, listener.Close()) })
			go func() { _ = http.Serve(listener, handler) }() // It ends with the listener.
		}
		if _, err := client.New(socket).Reload(t.Context()); !errors.Is(err, want) || !strings.Contains(err.Error(), socket) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestGivingUpReachesTheAgent(t *testing.T) {
	ctx, giveUp := context.WithCancel(t.Context())
	noticed := make(chan struct{})
	agent := apitest.Serve(t, apitest.Script{Before: func(ctx context.Context, _ string) error {
		giveUp()
		<-ctx.Done()
		close(noticed)
		return ctx.Err()
	}})
	if _, err := client.New(agent.Socket).Rig(ctx, client.RigRequest{Node: "a"}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	<-noticed
}

func TestDocumentsComeBackExactly(t *testing.T) {
	c := client.New(apitest.Serve(t, apitest.Script{}).Socket)
	for key, want := range map[string][]byte{
		"../a b/?&%2F#é": []byte("\x00\xff\r\n"),
		"empty":          {},
		"largest":        bytes.Repeat([]byte{0x80}, client.MaxDocumentSize),
	} {
		_, err := c.Put(t.Context(), key, want)
		lab.Must(t, err)
		if got, err := c.Get(t.Context(), key); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: %d bytes, %v", key, len(got), err)
		}
	}
	if _, err := c.Put(t.Context(), "k", make([]byte, client.MaxDocumentSize+1)); !errors.Is(err, client.ErrTooLarge) {
		t.Errorf("over the limit: %v", err)
	}
}

func TestWatchKeepsToItsPrefixAndEndsWithTheAgent(t *testing.T) {
	agent := apitest.Serve(t, apitest.Script{Changes: []client.DataChange{
		{Kind: client.DataSync}, {Kind: client.DataPut, Key: "dns/a"}, {Kind: client.DataDelete, Key: "frr/a"},
	}})
	var got []string
	for change, err := range client.New(agent.Socket).Watch(t.Context(), "frr/") {
		got = append(got, fmt.Sprintf("%s %s %t", change.Kind, change.Key, errors.Is(err, client.ErrInterrupted)))
		if change.Kind == client.DataDelete {
			agent.Stop()
		}
	}
	if diff := cmp.Diff([]string{"sync  false", "delete frr/a false", "  true"}, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
