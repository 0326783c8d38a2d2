import { loadPeer } from '../peer.js';

export type BullMq = typeof import('bullmq');

export const loadBullMq = (): BullMq => loadPeer(() => require('bullmq') as BullMq, 'bullmq');
