export function newCounters() {
  return {
    framesSent: 0,
    datagramsSent: 0,
    bytesSent: 0,
    /** Of the broadcast stream, counted for each datagram that carries them, repairs apart. */
    broadcastBytesSent: 0,
    ackOnlyFrames: 0,
    framesReceived: 0,
    duplicateFrames: 0,
    replayedFrames: 0,
    foreignFrames: 0,
    otherVersionFrames: 0,
    damagedFrames: 0,
    malformedFrames: 0,
    misaddressedFrames: 0,
    unprovenFrames: 0,
    throttledFrames: 0,
    repairRequests: 0,
    repairFrames: 0,
    retransmitTimeouts: 0,
    skipsSent: 0,
    skipsTaken: 0,
    droppedMessages: 0,
    droppedSignals: 0,
    oversizeMessages: 0,
    stalls: 0,
  };
}

export type Counters = ReturnType<typeof newCounters>;
