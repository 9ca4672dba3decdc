//go:build compat

package compat

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// A tour uses a cluster as an operator's scripts would, and notes all that they could rely on: exit
// statuses, JSON fields, routes, metrics, journal fields and hook variables.
type tour struct {
	*cluster
	manual manual
	seen   facts
	// metrics is the names of all that were scraped.
	metrics []string
}

func TestRunningAgentOffersAllItDid(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old release) {
		promised := readManual(t, old)
		for mode, options := range modes {
			var before facts
			if !t.Run(mode+"/release", func(t *testing.T) { before = takeTour(t, promised, options, old, old) }) {
				continue
			}
			t.Run(mode+"/present", func(t *testing.T) { wantKept(t, before, takeTour(t, promised, options, present, present)) })
			// The release's commands send the requests that programs built on its client do.
			if !options.Witness {
				t.Run(mode+"/present with old commands", func(t *testing.T) { wantKept(t, before, takeTour(t, promised, options, present, old)) })
			}
		}
	})
}

func takeTour(t *testing.T, promised manual, options lab.Options, agents, commands release) facts {
	journal := recordJournal(t)
	options.Nodes, options.ExtraLinks = 1, 1
	r := &tour{cluster: newCluster(t, agents, options), manual: promised, seen: facts{}}
	r.configure()
	r.must(r.Start())
	for _, box := range r.Agents() {
		box.Program = commands.binary
	}
	r.must(r.WaitActive(r.B))
	r.ready()

	r.steer()
	r.breakLink()
	r.tryRoutes()
	r.loseActive()
	r.readHookVariables()
	for _, box := range r.Agents() {
		if box.Running() {
			r.must(box.Stop()) // which flushes its log
		}
	}
	r.command(r.A, "status")
	for _, entry := range journal() {
		r.seen.addJournalEntry(promised.events, entry)
	}
	r.wantComplete()
	return r.seen
}

func (r *tour) configure() {
	const hook = "'env > %[1]s.new && mv %[1]s.new %[1]s.env && echo done'"
	for _, box := range r.Agents() {
		r.must(box.Configure("{log: {format: journal}, http: {listen: '" + httpAddress + "'}}"))
	}
	r.must(r.Nodes[0].Configure(fmt.Sprintf("hooks: {on_change: "+hook+"}", "on_change")))
	r.must(r.Configure("checks: [{name: app, command: 'true', timeout: 20s}]"))
	for _, name := range []string{"before_active", "on_active", "on_standby"} {
		r.must(r.Configure(fmt.Sprintf("hooks: {%[1]s: "+hook+"}", name)))
	}
	if r.Witness == nil {
		r.must(r.Configure(fmt.Sprintf("takeover: {%[1]s: "+hook+"}", "fence")))
	}
}

// ready waits until every agent knows all the others, so that no field is empty by chance.
func (r *tour) ready() {
	r.t.Helper()
	_, err := r.WaitSettled()
	r.must(err)
	r.hasDocuments(r.Agents()...)
	for _, box := range r.Agents() {
		r.await(box, "the node and every path", func(s client.Status) bool {
			return (box.Kind == lab.Witness || s.Nodes.Alive == 1) && !slices.ContainsFunc(s.Supervisors, func(peer client.Supervisor) bool {
				return slices.ContainsFunc(peer.Paths, func(path client.Path) bool { return !path.Up })
			})
		})
	}
}

// command runs each command line, and notes its exit status and the fields of any JSON that it prints.
func (r *tour) command(box *lab.Box, lines ...string) {
	r.t.Helper()
	for _, line := range lines {
		result := box.CLI(strings.Fields(line)...)
		source := fmt.Sprintf("`regent %s` on %s", line, box)
		r.seen.add("%s exits with %d", source, result.Exit)
		if result.Exit != 0 {
			r.t.Logf("%s exits with %d: %s", source, result.Exit, result.Stderr)
		}
		if strings.Contains(line, "--json") && result.Stdout != "" {
			r.seen.addFields(r.t, source, result.Stdout)
		}
	}
}

// look asks every agent every question.
func (r *tour) look() {
	r.t.Helper()
	for _, box := range r.Agents() {
		r.command(box, "status --json", "explain --json", "history --json", "veto list --json", "feature list --json",
			"nodes --json", "data list --json")
		r.metrics = append(r.metrics, r.seen.addMetrics(r.t, box.Name, r.request(box, "tcp", http.MethodGet, "/metrics").body)...)
	}
}

// steer gives each order, and each kind of bad one. It leaves a active.
func (r *tour) steer() {
	r.put(r.B, "kept", 100)
	r.command(r.B, "version --json", "check regent.yaml --json", "check absent.yaml --json", "key new", "units --config regent.yaml",
		"key node --config regent.yaml --output derived.key",
		"init --config first/regent.yaml --node a --supervisor a=192.0.2.1 --supervisor b=192.0.2.2",
		"data put note regent.yaml --json", "data get note", "data rm note --json", "data get note",
		"feature disable auto_failover --json", "feature enable auto_failover --json", "feature enable absent",
		"disallow a --json", "allow a --json", "reload --json",
		"absent", "status --absent", "maintenance", "rig absent", "veto remove absent", "nodes forget absent", "recover",
		"explain --if-down b:eth0 --json", "history --last 1 --tables")
	r.command(r.A, "data put note regent.yaml")
	r.command(r.Nodes[0], "maintenance on")
	r.ready()
	r.command(r.B, "switchover a --json")
	r.ready()
	r.command(r.A, "rig a --for 1h --force --json", "veto add backup --reason dump --for 1h --allow-takeover --json",
		"maintenance on --json", "switchover")
	r.hasVetoes(map[string]string{"backup": "dump", "maintenance": ""}, r.Members()...)
	r.look()
	r.command(r.A, "rig --clear --json", "veto remove backup --json", "maintenance off --json")
	r.hasVetoes(nil, r.Members()...)
	r.makeActive(r.A)
	r.ready()
}

// breakLink moves the role to b.
func (r *tour) breakLink() {
	const link = "eth1"
	r.must(r.A.Pull(link))
	r.must(r.WaitActive(r.B))
	for _, box := range r.Agents() {
		r.await(box, "the new active", func(s client.Status) bool { return s.Active == r.B.Name })
	}
	r.look()
	r.must(r.A.Plug(link))
	r.ready()
}

func (r *tour) tryRoutes() {
	for _, path := range r.manual.httpPaths {
		for _, box := range r.Agents() {
			if !r.seen.addRoute(r.cluster, box, "tcp", http.MethodGet, path) {
				r.t.Errorf("%s does not serve %s", box, path)
			}
			r.seen.addRoute(r.cluster, box, "tcp", http.MethodHead, path)
			r.seen.addRoute(r.cluster, box, "tcp", http.MethodOptions, path)
		}
	}
	for _, route := range r.manual.socketRoutes {
		method, path, _ := strings.Cut(route, " ")
		before := r.status(r.B).StartID
		if !r.seen.addRoute(r.cluster, r.B, "unix", method, path) {
			r.t.Errorf("the socket does not serve %s", route)
		} else if path == "/v1/restart" {
			r.await(r.B, "the restart", func(s client.Status) bool { return s.StartID != before })
			r.ready()
		}
	}
	r.command(r.A, "restart --json")
	r.ready()
}

// loseActive makes a pair run its fence.
func (r *tour) loseActive() {
	r.must(r.B.Die())
	r.must(r.WaitActive(r.A))
}

func (r *tour) readHookVariables() {
	hooks := map[string]*lab.Box{"before_active": r.A, "on_active": r.A, "on_standby": r.A, "on_change": r.Nodes[0]}
	if r.Witness == nil {
		hooks["fence"] = r.A
	}
	for hook, box := range hooks {
		var env []byte
		r.must(lab.Wait(hook+" to have run", func() (err error) {
			env, err = os.ReadFile(filepath.Join(box.Dir, hook+".env"))
			return err
		}))
		for _, name := range captures(r.t, `(?m)^(REGENT_HOOK_\w+)=`, string(env)) {
			r.seen.add("%s gets %s", hook, name)
			r.seen.add("some hook gets %s", name)
		}
		// The other values depend on the moment.
		for _, pair := range captures(r.t, `(?m)^(REGENT_HOOK_(?:NODE|ROLE|PEER)=.*)`, string(env)) {
			r.seen.add("%s gets %s", hook, pair)
		}
	}
}

// wantComplete checks that the tour saw all that the manual names. What it does not see of a release, it
// cannot miss in the present tree.
func (r *tour) wantComplete() {
	for _, name := range r.manual.metrics {
		if !slices.Contains(r.metrics, "regent_"+name) && (r.Witness != nil || !strings.HasPrefix(name, "quorum_")) {
			r.t.Errorf("the tour saw no metric regent_%s", name)
		}
	}
	for _, event := range r.manual.events {
		if !r.seen["the journal has REGENT_EVENT for the event "+event] {
			r.t.Errorf("the tour saw no event %s in the journal", event)
		}
	}
	for _, name := range r.manual.variables {
		if r.Witness == nil && !r.seen["some hook gets "+name] {
			r.t.Errorf("the tour saw no hook get %s", name)
		}
	}
}
