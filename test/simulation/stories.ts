import { playRandomSeed } from './random-story.js';
import { playSteeredSeed } from './steered-story.js';
import { playTroubledSeed } from './troubled-story.js';

const STORIES = { random: playRandomSeed, steered: playSteeredSeed, troubled: playTroubledSeed };
export type StoryName = keyof typeof STORIES;

const ROTATION: StoryName[] = ['troubled', 'random', 'troubled', 'steered'];

export const storyOf = (seed: number) => ROTATION[seed % ROTATION.length];

export const playSeed = (seed: number, trace?: string[]) => STORIES[storyOf(seed)](seed, trace);
