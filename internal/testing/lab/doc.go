// Package lab builds small networks of real processes out of Linux namespaces. It needs only Go and
// the kernel, and no root. The tests, the demo and the benchmark share it.
//
// A package that uses it hands over its TestMain. The tests then run in a [Sandbox], which no process,
// mount or temporary file outlives, and in which they are root.
//
//	func TestMain(m *testing.M) { lab.Main(m) }
//
// # A cluster
//
//	    Heartbeat (hb0, 198.51.100.n)
//	+--------+--------+
//	a        b       (w)     (n1 ...)  (h1 ...)   client
//	+--------+--------+--------+---------+----------+
//	    Service (eth0, 192.0.2.n): required, and carries 192.0.2.100
//
// [Options] adds supervisors, the witness w, managed nodes, plain hosts, further required links and IPv6.
// Each [Box] has its own configuration, key, state directory, socket and log. The supervisor with the
// last name has the highest id.
//
//	l := lab.Build(t, lab.Options{Settings: []string{lab.TestTimers}})
//	lab.Must(t, l.Start())
//	active, err := l.WaitSettled()
//	lab.Must(t, err)
//	standby := l.Other(active)
//	client, err := l.Ask(lab.ClientOptions{Rate: 200})
//	lab.Must(t, err)
//
//	lab.Must(t, active.Pull(lab.Service))
//
//	lab.Must(t, l.WaitActive(standby))
//	lab.Must(t, client.WaitAnswer(standby))
//	lab.Must(t, l.NeverTwoHolders())
//
// A test that fails prints every box's log and the moves of the addresses. A panic or a data race in an
// agent fails it too.
//
// # Settings
//
// Options.Settings, [Lab.Configure] and [Box.Configure] lay YAML over the files. Settings that name
// something in the lab go between [Build] and [Lab.Start]:
//
//	l := lab.Build(t, lab.Options{Hosts: 1, Settings: []string{lab.TestTimers}})
//	target := l.Hosts[0].Address(lab.Service)
//	lab.Must(t, l.Configure("required: [{name: eth0, interfaces: [eth0], probe: ["+target+"]}]"))
//	lab.Must(t, l.Start())
//
// Hooks and checks run in Box.Dir, so "checks: [{name: app, command: test ! -e broken}]" fails on the box
// that has that file. A service that must be on a box's network is opened inside [Namespace.Do].
//
// # Faults
//
//	Fault                                 Cause it               Undo it       Needs
//	cable pulled                          Box.Pull               Box.Plug
//	the same, reported late               Box.PullLate           Box.Plug      Options.LateCables
//	link removed                          Box.Delete             Box.Connect
//	the switch drops everything           Box.BlackHole          Box.Restore
//	UDP and TCP dropped one way           Lab.Firewall           Lab.Heal
//	UDP and TCP dropped both ways         Lab.Partition          Lab.Heal
//	clean stop                            Box.Stop               Box.Start
//	kill -9 of the agent, or of all       Box.Kill, KillAll      Box.Start
//	stall of the agent, or of all         Box.Freeze, FreezeAll  Box.Thaw
//	the box dies                          Box.Die                Box.Revive
//	state lost while stopped              Box.Wipe
//	disk full                             Box.FillDisk           Box.FreeDisk  Box.UseSmallDisk
//	disk stalls or fails                  Box.SetDisk            Box.SetDisk   Options.FaultyDisks
//
// A firewall lets ARP through, so a pair's address check still sees the active. For a true split brain,
// call BlackHole with no links. [Box.GuardPID] finds the guard, for a signal of its own.
//
// # Looking
//
//	Question                              Ask
//	has the role moved?                   Lab.WaitActive
//	is everyone agreed and ready?         Lab.WaitSettled, which ignores stopped agents but not frozen ones
//	who holds the addresses?              Lab.Holders, HeldBy, WaitHolder
//	did two ever hold one, even briefly?  Lab.NeverTwoHolders
//	did nothing move since then?          Watcher.Record, and Record.Since with an earlier Record.Taken
//	was a packet lost? who answered?      Lab.Ask, then Client.Stop
//	what does the agent say?              Box.Status, WaitStatus, API, Log, WaitLog
//	what does a command do?               Box.CLI, CLIWithInput
//	which hooks ran?                      Box.Hooks, with Options.RecordHooks
//	anything else                         Eventually, Consistently
//
// # Habits
//
//   - Use [TestTimers]. With regent's own, a starved machine is taken for a dead box.
//   - To show that nothing moves, wait until the agent has seen the fault, and then use [Consistently].
//   - Assert on a report's Lost and Answerers, never on its times.
//   - Labs are independent, so tests may be parallel. Only the kernel's delay of late events is shared.
//   - Run with -count=1: go test's cache does not know that a test depends on the regent binary. That is
//     built once for each test run, unless [BinaryVariable] names one.
//
// # Single links
//
// [Namespace] is the building block: a network stack with helpers for links and addresses.
//
//	box, far := lab.TestNamespace(t), lab.TestNamespace(t)
//	lab.Must(t, box.Veth("eth0", far, "port"))
//	lab.Must(t, box.AddAddress("eth0", "192.0.2.1/24"))
//	lab.Must(t, far.SetDown("port")) // eth0 loses carrier
package lab
