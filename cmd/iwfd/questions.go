package main

import (
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/mcdata"
)

// firstNetwork is the name that init and probe give a network unless told another.
const firstNetwork = "radios"

var linkTypes = []string{"tetra-pei", "tetra-brew", "p25-data", "p25-v24", "loopback"}

// answers fill init.toml.
type answers struct {
	Domain, StateDir, Listen                                    string
	PeerDomain, PeerAddress, PeerParticipating, PeerControlling string
	Network, Type, Device, Baud                                 string
	LinkListen, Subnets, Username, PasswordFile                 string
	Radios, Dispatcher, Group, Talkgroup                        string
}

// question is a flag, and what is asked if it is not given.
type question struct {
	flag, text string
	answer     *string
	// usual gives the answer that an empty line stands for. Without it an answer is required.
	usual func() string
	types []string                     // of link that it applies to; nil for all
	tidy  func(string) (string, error) // may be nil; the configuration's own checks follow
}

func (a *answers) questions() []question {
	just := func(s string) func() string { return func() string { return s } }
	atPeer := func(user string) func() string { return func() string { return "sip:" + user + "@" + a.PeerDomain } }
	return []question{
		{flag: "domain", text: "SIP domain of the radios, such as lmr.example.org", answer: &a.Domain},
		{flag: "listen", text: "IP address of this machine towards the MCData system", answer: &a.Listen, tidy: withPort},
		{flag: "peer-domain", text: "domain of the MCData users, such as mc.example.org", answer: &a.PeerDomain},
		{flag: "peer-address", text: "address of the MCData server or its SIP core", answer: &a.PeerAddress, tidy: nextHop},
		{flag: "peer-participating-psi", text: "its participating function", answer: &a.PeerParticipating, usual: atPeer("pf"), tidy: identity},
		{flag: "peer-controlling-psi", text: "its controlling function", answer: &a.PeerControlling, usual: atPeer("cf"), tidy: identity},
		{flag: "network", text: "a name for the radio network", answer: &a.Network, usual: just(firstNetwork)},
		{flag: "type", text: "type of link: " + strings.Join(linkTypes, ", "), answer: &a.Type, usual: just("tetra-pei"), tidy: linkType},
		{flag: "device", text: "serial device, or tcp://host:port", answer: &a.Device, types: []string{"tetra-pei", "p25-v24"}},
		{flag: "baud", text: "its speed, which iwfd probe finds", answer: &a.Baud, usual: just("38400"), types: []string{"tetra-pei"}, tidy: number},
		{
			flag: "link-listen", text: "where the link listens: ws://host:port for Brew, udp://host for P25",
			answer: &a.LinkListen, types: []string{"tetra-brew", "p25-data"},
		},
		{flag: "radio-subnets", text: "IP networks of the radios, such as 10.71.0.0/16", answer: &a.Subnets, types: []string{"p25-data"}},
		{flag: "username", text: "user name of the base stations", answer: &a.Username, types: []string{"tetra-brew"}},
		{flag: "password-file", text: "file that holds their password", answer: &a.PasswordFile, types: []string{"tetra-brew"}},
		{flag: "radios", text: "numbers of the radios, such as 2001-2999,4000", answer: &a.Radios},
		{flag: "dispatcher", text: "MCData user who gets the radios' texts", answer: &a.Dispatcher, usual: atPeer("dispatch"), tidy: identity},
		{flag: "group", text: "MCData group that gets their emergencies, such as sip:fire@mc.example.org", answer: &a.Group, tidy: identity},
		{flag: "talkgroup", text: "talkgroup to join to that group, if any", answer: &a.Talkgroup, usual: just(""), tidy: number},
		{flag: "state-dir", text: "directory for the store", answer: &a.StateDir, usual: just("/var/lib/iwfd")},
	}
}

func withPort(address string) (string, error) {
	if strings.Contains(address, "://") {
		return "", errors.New("write only the address, and perhaps a port")
	}
	if _, _, err := net.SplitHostPort(address); err != nil {
		address = net.JoinHostPort(strings.Trim(address, "[]"), "5060")
	}
	return address, nil
}

func nextHop(address string) (string, error) {
	if strings.Contains(address, "://") {
		return address, nil
	}
	address, err := withPort(address)
	return "tcp://" + address, err
}

func identity(name string) (string, error) {
	if !strings.Contains(name, ":") {
		name = "sip:" + name
	}
	id, err := mcdata.ParseID(name)
	return string(id), err
}

func linkType(name string) (string, error) {
	if !slices.Contains(linkTypes, name) {
		return "", errors.New("choose from " + strings.Join(linkTypes, ", "))
	}
	return name, nil
}

func number(digits string) (string, error) {
	n, err := strconv.ParseUint(digits, 10, 24)
	if err != nil {
		return "", errors.New("write a whole number below 16777216")
	}
	return strconv.FormatUint(n, 10), nil
}
