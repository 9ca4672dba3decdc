package keys_test

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/internal/cluster/keys"
)

func file(t *testing.T, content string, mode fs.FileMode) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte(content), mode); err != nil {
		t.Fatal(err)
	}
	if err := os.Chmod(path, mode); err != nil {
		t.Fatal(err)
	}
	return path
}

// Another derivation would part this release from its neighbours. The value
// was computed with Python's hmac module, following RFC 5869.
func TestDerivationIsFixed(t *testing.T) {
	var k keys.Key
	for i := range k {
		k[i] = byte(i)
	}
	if got := keys.NodeKeyFor(k, "edge-1").Secret.Line(); got != "bdf66c9508d4e61e9e7941cfd9622ac282a34593c343d9f8d953f673255c9ff1" {
		t.Errorf("got %s", got)
	}
	if k.Derive("a", "b c") == k.Derive("a b", "c") {
		t.Error("the cluster's name runs into the purpose")
	}
}

func TestNodeKeyVerifiesOnlyItsOwnSupervisors(t *testing.T) {
	k, message := keys.Generate(), []byte("b is active")
	node := keys.NodeKeyFor(k, "edge-1")
	for signer, want := range map[*ed25519.PrivateKey]bool{
		new(keys.Signer(k, "edge-1")):           true,
		new(keys.Signer(k, "edge-2")):           false,
		new(keys.Signer(node.Secret, "edge-1")): false,
	} {
		if got := ed25519.Verify(node.Public, message, ed25519.Sign(*signer, message)); got != want {
			t.Errorf("verified %t, want %t", got, want)
		}
	}
}

func TestKeyIsNeverPrinted(t *testing.T) {
	shown := func(k keys.Key) string {
		holder := struct{ Keys keys.Ring }{keys.Ring{k}}
		var out strings.Builder
		fmt.Fprintf(&out, "%v %+[1]v %#[1]v %[1]x %[1]d", holder)
		if err := json.NewEncoder(&out).Encode(holder); err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(&out, slog.Any("key", k))
		return out.String()
	}
	if one, other := shown(keys.Generate()), shown(keys.Generate()); one != other {
		t.Errorf("the output depends on the key: %s", one)
	}
}

func TestReadKeepsTheOrderHoweverTheFileWasSaved(t *testing.T) {
	want := keys.Ring{keys.Generate(), keys.Generate()}
	content := "\uFEFF# rotated in March\r\n " + strings.ToUpper(want[0].Line()) + " # new\r\n\r\n" + want[1].Line()
	for _, mode := range []fs.FileMode{0o600, 0o400, 0o640} {
		if got, err := keys.Read(file(t, content, mode)); err != nil || !slices.Equal(got, want) {
			t.Errorf("mode %o: %d keys, %v", mode, len(got), err)
		}
	}
}

func TestRefusalsNameTheCauseAndQuoteNoKey(t *testing.T) {
	k := keys.Generate()
	cluster, node := k.Line(), keys.NodeKeyFor(k, "edge-1").Line()
	read := func(content string, mode fs.FileMode) error {
		_, err := keys.Read(file(t, content, mode))
		return err
	}
	readNode := func(content string, mode fs.FileMode) error {
		_, err := keys.ReadNode(file(t, content, mode))
		return err
	}
	for want, err := range map[string]error{
		"others can read it (mode 0644); chmod 600": read(cluster, 0o644),
		"others can read it (mode 0604)":            readNode(node, 0o604),
		"others can write to it":                    read(cluster, 0o620),
		"holds no key":                              read("# nothing\n", 0o600),
		"key:2: a key is 64 hex digits":             read(cluster+"\n"+cluster[:63], 0o600),
		"holds 9 keys, and the limit is 8":          read(strings.Repeat(cluster+"\n", 9), 0o600),
		"a managed node's key, not a cluster key":   read(node, 0o600),
		"64 hex digits are a cluster key":           readNode(cluster, 0o600),
		"not a whole node key":                      readNode(node[:len(node)-2], 0o600),
		"newer format":                              readNode(strings.Replace(node, "node-1", "node-2", 1), 0o600),
	} {
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), cluster[:16]) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestReplaceLeavesOnePrivateFile(t *testing.T) {
	path, want := file(t, "old", 0o644), keys.NodeKeyFor(keys.Generate(), "edge-1")
	if err := keys.Replace(path, want.Line()); err != nil {
		t.Fatal(err)
	}
	if got, err := keys.ReadNode(path); err != nil || len(got) != 1 || !got[0].Equal(want) {
		t.Errorf("%d keys, %v", len(got), err)
	}
	if left, err := os.ReadDir(filepath.Dir(path)); err != nil || len(left) != 1 {
		t.Errorf("the directory holds %v, %v", left, err)
	}
}

func TestAdviceOnOwnership(t *testing.T) {
	self := keys.Account{UID: os.Geteuid(), GID: os.Getegid()}
	if advice := self.Advice(file(t, "", 0o600)); advice != nil {
		t.Errorf("the agent's own file: %v", advice)
	}
	for want, advice := range map[string]*keys.Error{
		"operators":      self.Advice(file(t, "", 0o640)),
		"cannot read it": keys.Account{UID: self.UID + 1}.Advice(file(t, "", 0o600)),
	} {
		if advice == nil || !strings.Contains(advice.Problem, want) || !strings.HasPrefix(advice.Mend, "chown regent") {
			t.Errorf("got %v, want %s", advice, want)
		}
	}
}
