package api_test

import (
	"errors"
	"iter"
	"log/slog"
	"maps"
	"strconv"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

// follow opens a stream of events, and reads only when next is called.
func follow(t *testing.T, agent *apitest.Agent) (next func() client.Event, stop func()) {
	t.Helper()
	pull, stop := iter.Pull2(client.New(agent.Socket).Events(t.Context()))
	t.Cleanup(stop)
	next = func() client.Event {
		event, err, _ := pull()
		lab.Must(t, err)
		return event
	}
	if first := next(); first.Event != "stream" {
		t.Fatalf("the stream opens with %+v", first)
	}
	return next, stop
}

func TestSlowReaderHoldsUpNobodyAndLearnsWhatItMissed(t *testing.T) {
	const total = 1000 // of 4 KiB each: far more than the backlog and the kernel hold
	agent := apitest.Serve(t, apitest.Script{})
	slow, _ := follow(t, agent)
	quick, _ := follow(t, agent)
	follow(t, agent) // This one never reads again, and must not hold up the stop.
	padding := map[string]string{"padding": strings.Repeat("x", 4<<10)}
	for i := range total {
		agent.Hub.Publish(client.Event{Message: strconv.Itoa(i), Fields: padding})
		if got := quick().Message; got != strconv.Itoa(i) {
			t.Fatalf("the quick reader got %s for event %d", got, i)
		}
	}
	gaps := 0
	for seen := 0; seen < total; {
		switch event := slow(); {
		case event.Event == "missed":
			count, err := strconv.Atoi(event.Fields["count"])
			lab.Must(t, err)
			seen, gaps = seen+count, gaps+1
		case event.Message == strconv.Itoa(seen):
			seen++
		default:
			t.Fatalf("the slow reader got %s for event %d", event.Message, seen)
		}
	}
	agent.Hub.Publish(client.Event{Message: "later"})
	if got := slow().Message; got != "later" || gaps == 0 {
		t.Errorf("after %d gaps the slow reader got %s", gaps, got)
	}
	agent.Stop()
}

func TestStreamsLeaveRoomForCommands(t *testing.T) {
	agent := apitest.Serve(t, apitest.Script{})
	var stop func()
	for range api.MaxStreams {
		_, stop = follow(t, agent)
	}
	c := client.New(agent.Socket)
	oneMore := func() (err error) {
		for _, err = range c.Events(t.Context()) {
			break
		}
		return err
	}
	if err := oneMore(); !errors.Is(err, client.ErrRefused) {
		t.Errorf("past the limit: %v", err)
	}
	_, err := c.Status(t.Context())
	lab.Must(t, err)
	stop()
	lab.Must(t, lab.Wait("the slot to come free", oneMore))
}

func TestLogRecordsBecomeEvents(t *testing.T) {
	agent := apitest.Serve(t, apitest.Script{})
	next, _ := follow(t, agent)
	logger := agent.Hub.Tee(slog.New(slog.DiscardHandler)).With("event", "link")
	logger.Debug("not for readers")
	logger.Warn("bond0 is down", "interface", "bond0", "epoch", 7)
	got := next()
	if got.Event != "link" || got.Level != client.LevelWarning || got.Message != "bond0 is down" ||
		!maps.Equal(got.Fields, map[string]string{"interface": "bond0", "epoch": "7"}) {
		t.Errorf("got %+v", got)
	}
}
