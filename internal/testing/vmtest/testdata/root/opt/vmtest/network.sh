#!/bin/sh
# The guest itself is supervisor a; b, the switch and a client are namespaces.
# Each supervisor has a bond of two cables to the switch, VLAN 100 on the bond,
# and a direct heartbeat link to the other.
set -eu
modprobe bonding max_bonds=0
modprobe -a 8021q bridge veth

ip netns attach a 1
for box in b switch client; do
	ip netns add $box
	ip -n $box link set lo up
done
ip -n switch link add name fabric up type bridge

# cable BOX INTERFACE plugs an interface into the switch's port BOX-INTERFACE.
cable() {
	ip -n switch link add name "$1-$2" up master fabric type veth peer name "$2" netns "$1"
}

# join BOX INTERFACE HOST gives a box its addresses, untagged and on the VLAN.
join() {
	ip -n "$1" -batch - <<-END
		link set $2 up
		link add link $2 name $2.100 up type vlan id 100
		address add 192.0.2.$3/24 dev $2
		address add 203.0.113.$3/24 dev $2.100
	END
}

supervisor() {
	ip -n "$1" link add bond0 type bond mode active-backup miimon 100
	for member in eth1 eth2; do
		cable "$1" $member
		ip -n "$1" link set $member master bond0
	done
	join "$1" bond0 "$2"
	ip -n "$1" address add "198.51.100.$2/24" dev direct
	ip -n "$1" link set direct up
}

ip link add direct type veth peer name direct netns b
supervisor a 1
supervisor b 2
cable client eth0
join client eth0 50
