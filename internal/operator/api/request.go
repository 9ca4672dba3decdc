package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/regent/regent/client"
)

const (
	// maxRequest holds the longest valid request with every byte escaped.
	maxRequest = 16 << 10
	// maxName and maxReason are outer bounds; the agent has its own for what
	// has to fit into a heartbeat.
	maxName   = 255
	maxReason = 1024
	// maxLifetime bounds a veto or a rig. It is longer than anybody means,
	// and far from overflowing a sum of times.
	maxLifetime = 10 * 365 * 24 * time.Hour
)

// readBody reads at most limit bytes; what names the body in the refusal.
func readBody(r *http.Request, limit int64, what string) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	if err != nil {
		return nil, BadRequest("the request was cut short: %v", err)
	}
	if int64(len(body)) > limit {
		return nil, TooLarge("%s may have at most %d KiB", what, limit>>10)
	}
	return body, nil
}

// decode refuses unknown fields, since one that is ignored would make a change
// other than the one that was asked for. So would a needed one that is left out
// and taken for false.
func decode[T any](r *http.Request, needed []string) (request T, _ error) {
	body, err := readBody(r, maxRequest, "a request")
	if err != nil {
		return request, err
	}
	in := json.NewDecoder(bytes.NewReader(body))
	in.DisallowUnknownFields()
	if err := in.Decode(&request); err != nil {
		return request, BadRequest("the body is not the JSON object that this route takes: %v", err)
	}
	if len(bytes.TrimSpace(body[in.InputOffset():])) > 0 {
		return request, BadRequest("the body goes on after its JSON object; send one request at a time")
	}
	var given map[string]*json.RawMessage
	_ = json.Unmarshal(body, &given) // It has just been read as an object.
	for _, name := range needed {
		if given[name] == nil {
			return request, BadRequest("%q is missing; set it to true or false", name)
		}
	}
	return request, nil
}

func parameter(r *http.Request, name string) (string, error) {
	value := r.URL.Query().Get(name)
	if value == "" {
		return "", BadRequest("the %s is empty", name)
	}
	return value, nil
}

// ParseAssumption reads NODE:GROUP. A group's name may hold colons.
func ParseAssumption(text string) (client.Assumption, error) {
	node, group, _ := strings.Cut(text, ":")
	if node == "" || group == "" {
		return client.Assumption{}, BadRequest("%q is not NODE:GROUP, such as a:bond0", text)
	}
	return client.Assumption{Node: node, Group: group}, nil
}

func checkVeto(veto client.VetoRequest) error {
	if len(veto.Reason) > maxReason {
		return TooLarge("the reason has %d bytes, and may have at most %d", len(veto.Reason), maxReason)
	}
	return cmp.Or(checkName("veto", veto.Name), checkLifetime(veto.For))
}

func checkRig(rig client.RigRequest) error {
	return cmp.Or(checkName("supervisor", rig.Node), checkLifetime(rig.For))
}

func checkSwitchover(to client.SwitchoverRequest) error {
	if to.Node == "" {
		return nil
	}
	return checkName("supervisor", to.Node)
}

func checkAllow(allow client.AllowRequest) error { return checkName("supervisor", allow.Node) }

func checkFeature(feature client.Feature) error { return checkName("feature", feature.Name) }

func checkName(of, name string) error {
	switch {
	case name == "":
		return BadRequest("the %s's name is empty", of)
	case len(name) > maxName:
		return TooLarge("the %s's name has %d bytes, and may have at most %d", of, len(name), maxName)
	}
	return nil
}

func checkLifetime(lifetime client.Seconds) error {
	if lifetime < 0 || float64(lifetime) > maxLifetime.Seconds() || (lifetime > 0 && lifetime.Duration() == 0) {
		return BadRequest("the duration must be positive and at most ten years; leave it out for no expiry")
	}
	return nil
}
