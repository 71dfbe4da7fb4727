package tetra

import "fmt"

// Status is a pre-coded status (EN 300 392-2 clause 14.8.34).
type Status uint16

// Status values with a fixed meaning.
const (
	StatusEmergency Status = 0x0000
	// StatusFirstUser begins the values that a network or its users define.
	StatusFirstUser Status = 0x8000
	// StatusAck and StatusNack are the network's answers to a status.
	StatusAck  Status = 0xFE00
	StatusNack Status = 0xFE01
)

// ParseStatus reads a status from its 16 bits.
func ParseStatus(p PDU) (Status, error) {
	if p.Bits() != 16 {
		return 0, fmt.Errorf("a status has 16 bits, not %d", p.Bits())
	}
	return Status(p.Octets[0])<<8 | Status(p.Octets[1]), nil
}

// PDU returns the status's 16 bits.
func (s Status) PDU() PDU { return PDU{Octets: []byte{byte(s >> 8), byte(s)}} }

// ShortReport reads the status as an SDS-SHORT REPORT, if it is one.
func (s Status) ShortReport() (delivery Delivery, ref uint8, ok bool) {
	if s>>10 != 0b011111 {
		return 0, 0, false
	}
	return [...]Delivery{ProtocolUnsupported, MemoryFullDiscarded, Received, Consumed}[s>>8&3], uint8(s), true
}

// Delivery is the delivery status in an SDS-REPORT or SDS-ACK.
type Delivery uint8

// The delivery statuses that have a use of their own.
const (
	Received             Delivery = 0x00
	ReceivedAck          Delivery = 0x01
	Consumed             Delivery = 0x02
	ConsumedAck          Delivery = 0x03
	PartReceived         Delivery = 0x06
	Stored               Delivery = 0x21
	Overload             Delivery = 0x40
	Unavailable          Delivery = 0x42
	UnknownDestination   Delivery = 0x45
	DeliveryFailed       Delivery = 0x4A
	NotRegistered        Delivery = 0x4B
	QueueFull            Delivery = 0x4C
	HostNotConnected     Delivery = 0x4F
	ProtocolUnsupported  Delivery = 0x50
	CodingUnsupported    Delivery = 0x51
	MemoryFullDiscarded  Delivery = 0x52
	NegativeAck          Delivery = 0x59
	Unreachable          Delivery = 0x5A
	BusyByNetwork        Delivery = 0x5E
	BusyByDestination    Delivery = 0x5F
	DestinationMemoryLow Delivery = 0x60
)

// DeliveryClass is the top three bits of a [Delivery].
type DeliveryClass uint8

// The classes that tell a message's fate. The others control the flow or are reserved.
const (
	ClassSuccess DeliveryClass = iota
	ClassPending
	ClassFailed
)

// Class says how to take a status, even an unknown one.
func (d Delivery) Class() DeliveryClass { return DeliveryClass(d >> 5) }

func (d Delivery) String() string {
	if name, ok := deliveryNames[d]; ok {
		return fmt.Sprintf("%s (status 0x%02X)", name, uint8(d))
	}
	return fmt.Sprintf("delivery status 0x%02X", uint8(d))
}

var deliveryNames = map[Delivery]string{
	0x00: "received", 0x01: "received report acknowledged", 0x02: "consumed", 0x03: "consumed report acknowledged",
	0x04: "passed to an external network", 0x05: "sent to a group, acknowledgements prevented", 0x06: "part received",
	0x20: "stored because of congestion", 0x21: "stored", 0x22: "stored because the destination is unreachable",
	0x40: "network overloaded", 0x41: "service permanently unavailable", 0x42: "service temporarily unavailable",
	0x43: "source not authorised", 0x44: "destination not authorised", 0x45: "unknown destination",
	0x46: "unknown forward address", 0x47: "group address with individual service", 0x48: "expired before it was received",
	0x49: "expired before it was consumed", 0x4A: "delivery failed", 0x4B: "destination not registered",
	0x4C: "destination's queue is full", 0x4D: "too long", 0x4E: "destination has no SDS-TL", 0x4F: "destination's host not connected",
	0x50: "protocol not supported", 0x51: "coding not supported", 0x52: "discarded because the memory is full",
	0x53: "destination accepts no SDS", 0x54: "concatenated message too long", 0x56: "address barred",
	0x57: "no route to the external network", 0x58: "unknown external number", 0x59: "negative report acknowledged",
	0x5A: "destination unreachable", 0x5B: "text distribution error", 0x5C: "corrupt element", 0x5D: "parts missing",
	0x5E: "destination busy, says the network", 0x5F: "destination busy",
	0x60: "memory full", 0x61: "memory available", 0x62: "start pending messages", 0x63: "no pending messages",
	0x80: "stop sending", 0x81: "start sending",
}
